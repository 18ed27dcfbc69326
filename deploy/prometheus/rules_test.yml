rule_files: [rules.yml]
evaluation_interval: 1m
tests:
  - name: the gateway is down once the last one is gone
    interval: 1m
    input_series:
      - series: 'natterjack_open_jobs{instance="a"}'
        values: 0 0 stale
      - series: 'natterjack_open_jobs{instance="b"}'
        values: 0x5 stale
    alert_rule_test:
      - {eval_time: 5m, alertname: NatterjackGatewayDown, exp_alerts: []}
      - eval_time: 8m
        alertname: NatterjackGatewayDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No gateway answers Prometheus
              description: Check the gateway's process and its log, and the scrape's address and key.

  - name: one gateway loses the database
    interval: 1m
    input_series:
      - series: 'natterjack_dependency_up{instance="a",dependency="database"}'
        values: 1 0 0 0 1
      - series: 'natterjack_dependency_up{instance="b",dependency="database"}'
        values: 1x4
      - series: 'natterjack_dependency_up{instance="a",dependency="nats"}'
        values: 1x4
    alert_rule_test:
      - eval_time: 3m
        alertname: NatterjackDependencyDown
        exp_alerts:
          - exp_labels: {severity: critical, dependency: database}
            exp_annotations:
              summary: A gateway can't reach database
              description: Run `natterjack doctor`.
      - {eval_time: 4m, alertname: NatterjackDependencyDown, exp_alerts: []}

  - name: the disk is full for three minutes
    interval: 1m
    input_series:
      - series: 'natterjack_log_stores{service="gateway",log="usage"}'
        values: 1 0 0 0 1
      - series: 'natterjack_log_stores{service="gateway",log="alerts"}'
        values: 1x4
    alert_rule_test:
      - eval_time: 3m
        alertname: NatterjackLogNotStoring
        exp_alerts:
          - exp_labels: {severity: critical, log: usage}
            exp_annotations:
              summary: NATS does not store the usage log
              description: Bills or alerts are at risk. Check NATS's disk, and run `natterjack doctor`.
      - {eval_time: 4m, alertname: NatterjackLogNotStoring, exp_alerts: []}

  - name: a worker stops, the gateway restarts, and the worker returns; image never ran
    interval: 1m
    input_series:
      - series: 'natterjack_workers_alive{instance="a",kind="chat"}'
        values: 1 1 0 0 stale
      - series: 'natterjack_worker_expected{instance="a",kind="chat"}'
        values: 1x3 stale
      - series: 'natterjack_workers_alive{instance="b",kind="chat"}'
        values: _x4 0x10 1
      - series: 'natterjack_workers_alive{instance="b",kind="image"}'
        values: _x4 0x11
    alert_rule_test:
      - {eval_time: 1m, alertname: NatterjackWorkerDown, exp_alerts: []}
      - eval_time: 14m
        alertname: NatterjackWorkerDown
        exp_alerts:
          - exp_labels: {severity: critical, kind: chat}
            exp_annotations:
              summary: No chat worker is running
              description: Start one with `natterjack worker chat`, and see its log for why it stopped.
      - {eval_time: 15m, alertname: NatterjackWorkerDown, exp_alerts: []}

  - name: one gateway that has not heard of a worker yet is no outage
    interval: 1m
    input_series:
      - series: 'natterjack_workers_alive{instance="a",kind="chat"}'
        values: 1x5
      - series: 'natterjack_worker_expected{instance="a",kind="chat"}'
        values: 1x5
      - series: 'natterjack_workers_alive{instance="b",kind="chat"}'
        values: 0x5
    alert_rule_test:
      - {eval_time: 5m, alertname: NatterjackWorkerDown, exp_alerts: []}

  - name: a minute is long for chat but not for conversion; the ledger never ran
    interval: 1m
    input_series:
      - series: 'natterjack_queue_oldest_seconds{kind="chat"}'
        values: 60x6
      - series: 'natterjack_worker_expected{kind="chat"}'
        values: 1x6
      - series: 'natterjack_queue_oldest_seconds{kind="conversion"}'
        values: 60x6
      - series: 'natterjack_worker_expected{kind="conversion"}'
        values: 1x6
      - series: 'natterjack_queue_oldest_seconds{kind="ledger"}'
        values: 9000x6
    alert_rule_test:
      - {eval_time: 4m, alertname: NatterjackQueueStuck, exp_alerts: []}
      - eval_time: 6m
        alertname: NatterjackQueueStuck
        exp_alerts:
          - exp_labels: {severity: warning, kind: chat}
            exp_annotations:
              summary: Work for the chat workers has waited 1m 0s
              description: Add workers of that kind, or raise their concurrency. The ledger and alerting need the database.

  - name: clients' mistakes and health checks don't count towards the error rate
    interval: 1m
    input_series:
      - series: 'natterjack_http_requests_total{namespace="a",route="/v1/chat/completions",status="200"}'
        values: 0+100x12
      - series: 'natterjack_http_requests_total{namespace="a",route="/health/ready",status="200"}'
        values: 0+9000x12
      - series: 'natterjack_http_errors_total{namespace="a",code="provider_error"}'
        values: 0+10x12
      - series: 'natterjack_http_requests_total{namespace="b",route="/v1/chat/completions",status="401"}'
        values: 0+100x12
      - series: 'natterjack_http_errors_total{namespace="b",code="unauthenticated"}'
        values: 0+100x12
    alert_rule_test:
      - eval_time: 12m
        alertname: NatterjackHighErrorRate
        exp_alerts:
          - exp_labels: {severity: warning, namespace: a}
            exp_annotations:
              summary: 10% of requests fail through no fault of the client
              description: natterjack_http_errors_total has the causes. Errors inside streams count too.

  - name: a provider fails for minutes, another for a moment
    interval: 1m
    input_series:
      - series: 'natterjack_provider_healthy{provider="acme"}'
        values: 1 0x3
      - series: 'natterjack_provider_healthy{provider="other"}'
        values: 1 1 1 0 0
    alert_rule_test:
      - eval_time: 4m
        alertname: NatterjackProviderUnhealthy
        exp_alerts:
          - exp_labels: {severity: warning, provider: acme}
            exp_annotations:
              summary: Provider acme is failing
              description: Models with another route fall back to it. Run `natterjack doctor`.

  - name: one model is slow to begin
    interval: 1m
    input_series:
      - series: 'natterjack_first_token_seconds_bucket{model="slow",le="30.0"}'
        values: 0+5x15
      - series: 'natterjack_first_token_seconds_bucket{model="slow",le="60.0"}'
        values: 0+10x15
      - series: 'natterjack_first_token_seconds_bucket{model="slow",le="+Inf"}'
        values: 0+10x15
      - series: 'natterjack_first_token_seconds_bucket{model="quick",le="30.0"}'
        values: 0+10x15
      - series: 'natterjack_first_token_seconds_bucket{model="quick",le="60.0"}'
        values: 0+10x15
      - series: 'natterjack_first_token_seconds_bucket{model="quick",le="+Inf"}'
        values: 0+10x15
    alert_rule_test:
      - eval_time: 15m
        alertname: NatterjackSlowFirstToken
        exp_alerts:
          - exp_labels: {severity: warning, model: slow}
            exp_annotations:
              summary: One answer in twenty from slow takes over 30 s to begin
              description: Check its provider, or put a quicker route first.

  - name: a destination is stuck and then given up, while a busy one is fine
    interval: 1m
    input_series:
      - series: 'natterjack_alert_notifications{destination="stuck",state="pending"}'
        values: 1x12 0x3
      - series: 'natterjack_alert_notifications{destination="stuck",state="failed"}'
        values: 0x12 1 1 0
      - series: 'natterjack_alert_attempts_total{destination="stuck",outcome="failed"}'
        values: 0x12 1x3
      - series: 'natterjack_alert_notifications{destination="busy",state="pending"}'
        values: 1x15
      - series: 'natterjack_alert_attempts_total{destination="busy",outcome="sent"}'
        values: 0+5x15
    alert_rule_test:
      - eval_time: 12m
        alertname: NatterjackNotificationsDelayed
        exp_alerts:
          - exp_labels: {severity: warning, destination: stuck}
            exp_annotations:
              summary: Notifications for stuck are not getting through
              description: GET /admin/alerts/notifications?state=pending has the cause.
      - {eval_time: 12m, alertname: NatterjackNotificationsFailed, exp_alerts: []}
      - eval_time: 14m
        alertname: NatterjackNotificationsFailed
        exp_alerts:
          - exp_labels: {severity: warning, destination: stuck}
            exp_annotations:
              summary: Notifications for stuck were given up
              description: Mend the destination, then POST /admin/alerts/notifications/resend.
      - {eval_time: 15m, alertname: NatterjackNotificationsFailed, exp_alerts: []}
