apiVersion: 1
providers:
  - name: natterjack
    type: file
    options:
      path: /etc/grafana/dashboards
