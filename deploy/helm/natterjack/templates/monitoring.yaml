{{- define "natterjack.monitoringMetadata" -}}
{{- $metadata := include "natterjack.metadata" . | fromYaml -}}
{{- merge $metadata (dict "labels" (first .).Values.monitoring.labels) | toYaml -}}
{{- end }}

{{- if .Values.monitoring.serviceMonitor }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "natterjack.metadata" (list . "metrics") | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "natterjack.selector" . | nindent 4 }}
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "natterjack.monitoringMetadata" (list . "metrics") | nindent 2 }}
spec:
  {{- /* So that `job` is natterjack and `service` is the process's own, as under Compose. */}}
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      {{- include "natterjack.componentSelector" (list . "metrics") | nindent 6 }}
  endpoints:
    - port: metrics
      path: /metrics
      interval: {{ .Values.monitoring.interval }}
      honorLabels: true
{{- end }}

{{- if .Values.monitoring.rules }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "natterjack.monitoringMetadata" (list . "rules") | nindent 2 }}
spec:
  {{- .Files.Get "files/rules.yml" | required "files/rules.yml is missing" | nindent 2 }}
{{- end }}

{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "natterjack.metadata" (list . "dashboard") | nindent 2 }}
    grafana_dashboard: "1"
data:
  natterjack.json: {{ .Files.Get "files/dashboard.json" | required "files/dashboard.json is missing" | quote }}
{{- end }}
