{{- $logs := dict "ledger" "LOG_USAGE" "alerting" "LOG_ALERTS" }}
{{- range $name, $own := include "natterjack.services" . | fromYaml }}
{{- if and $own.scaled (eq $name "gateway") }}
{{- if lt (int $.Values.autoscaling.maxReplicas) (int $own.replicas) }}
{{- fail "autoscaling.maxReplicas is below gateway.replicas" }}
{{- end }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "natterjack.metadata" (list $ $name) | nindent 2 }}
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: {{ include "natterjack.name" $ }}-{{ $name }}
  minReplicas: {{ int $own.replicas }}
  maxReplicas: {{ int $.Values.autoscaling.maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ int $.Values.autoscaling.cpuPercent }}}
{{- else if $own.scaled }}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  {{- include "natterjack.metadata" (list $ $name) | nindent 2 }}
spec:
  scaleTargetRef:
    name: {{ include "natterjack.name" $ }}-{{ $name }}
  minReplicaCount: {{ int $own.replicas }}
  maxReplicaCount: {{ int $own.maxReplicas }}
  triggers:
    - type: nats-jetstream
      metadata:
        natsServerMonitoringEndpoint: {{ quote $.Values.keda.natsMonitoringEndpoint }}
        account: {{ quote $.Values.keda.natsAccount }}
        stream: {{ get $logs $name | default (printf "JOBS_%s" (upper $name)) }}
        consumer: workers
        lagThreshold: {{ int $own.queuePerReplica | quote }}
    - type: cpu
      metricType: Utilization
      metadata:
        value: {{ int $.Values.keda.cpuPercent | quote }}
{{- end }}
{{- end }}
