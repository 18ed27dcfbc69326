route:
  receiver: natterjack
  group_by: [alertname]

receivers:
  # This one can't report that the gateway or NATS is down: add a receiver of your own for those.
  - name: natterjack
    webhook_configs:
      - url: http://gateway:8080/webhooks/prometheus
        send_resolved: true
        http_config:
          authorization:
            credentials_file: /run/secrets/alert_token
