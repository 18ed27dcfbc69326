# These work whether one scrape holds every process (`natterjack up`) or each has its own port, under any job name.
# Every gateway reports the same workers and queues, hence `max`. `namespace` keeps installs in one cluster apart.
# Tests: promtool test rules deploy/prometheus/rules_test.yml
groups:
  - name: natterjack
    rules:
      - alert: NatterjackGatewayDown
        expr: |
          max by (namespace) (last_over_time(natterjack_open_jobs[1d])) unless max by (namespace) (natterjack_open_jobs)
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: No gateway answers Prometheus
          description: Check the gateway's process and its log, and the scrape's address and key.

      - alert: NatterjackDependencyDown
        expr: min by (namespace, dependency) (natterjack_dependency_up) == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "A gateway can't reach {{ $labels.dependency }}"
          description: Run `natterjack doctor`.

      - alert: NatterjackLogNotStoring
        expr: min by (namespace, log) (natterjack_log_stores) == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "NATS does not store the {{ $labels.log }} log"
          description: Bills or alerts are at risk. Check NATS's disk, and run `natterjack doctor`.

      # Only for a kind that has run. The range carries that across a restart of the gateways.
      - alert: NatterjackWorkerDown
        expr: |
          max by (namespace, kind) (natterjack_workers_alive) == 0
          and on (namespace, kind) max_over_time(natterjack_worker_expected[1d])
        for: 15s
        labels:
          severity: critical
        annotations:
          summary: "No {{ $labels.kind }} worker is running"
          description: "Start one with `natterjack worker {{ $labels.kind }}`, and see its log for why it stopped."

      # A document or a recording may wait its turn for minutes.
      - alert: NatterjackQueueStuck
        expr: |
          (
            max by (namespace, kind) (natterjack_queue_oldest_seconds{kind!~"conversion|transcription"}) > 20
            or max by (namespace, kind) (natterjack_queue_oldest_seconds) > 240
          )
          and on (namespace, kind) max_over_time(natterjack_worker_expected[1d])
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Work for the {{ $labels.kind }} workers has waited {{ $value | humanizeDuration }}"
          description: Add workers of that kind, or raise their concurrency. The ledger and alerting need the database.

      - alert: NatterjackHighErrorRate
        expr: |
          sum by (namespace) (
            rate(natterjack_http_errors_total{code=~"internal|provider_error|worker_lost|unavailable|overloaded|timeout"}[5m])
          )
          / sum by (namespace) (rate(natterjack_http_requests_total{route!~"/metrics|/health.*|/admin/status"}[5m]))
          > 0.05
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests fail through no fault of the client"
          description: natterjack_http_errors_total has the causes. Errors inside streams count too.

      - alert: NatterjackProviderUnhealthy
        expr: min by (namespace, provider) (natterjack_provider_healthy) == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "Provider {{ $labels.provider }} is failing"
          description: Models with another route fall back to it. Run `natterjack doctor`.

      - alert: NatterjackSlowFirstToken
        expr: |
          histogram_quantile(0.95, sum by (namespace, model, le) (rate(natterjack_first_token_seconds_bucket[10m]))) > 30
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "One answer in twenty from {{ $labels.model }} takes over 30 s to begin"
          description: Check its provider, or put a quicker route first.

      - alert: NatterjackNotificationsDelayed
        expr: |
          max by (namespace, destination) (natterjack_alert_notifications{state="pending"}) > 0
          unless sum by (namespace, destination) (increase(natterjack_alert_attempts_total{outcome="sent"}[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Notifications for {{ $labels.destination }} are not getting through"
          description: GET /admin/alerts/notifications?state=pending has the cause.

      - alert: NatterjackNotificationsFailed
        expr: |
          sum by (namespace, destination) (increase(natterjack_alert_attempts_total{outcome="failed"}[1h])) > 0
          and max by (namespace, destination) (natterjack_alert_notifications{state="failed"}) > 0
        labels:
          severity: warning
        annotations:
          summary: "Notifications for {{ $labels.destination }} were given up"
          description: Mend the destination, then POST /admin/alerts/notifications/resend.
