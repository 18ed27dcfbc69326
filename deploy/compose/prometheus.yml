global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: natterjack
    # A service's name resolves to each of its replicas, so --scale needs no change here.
    dns_sd_configs:
      - names: [gateway, chat, conversion, transcription, speech, image, search, alerting, ledger]
        type: A
        port: 9464
        refresh_interval: 15s
