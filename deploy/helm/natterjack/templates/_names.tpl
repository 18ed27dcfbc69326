{{/* Short enough for the longest suffix, "-transcription", and KEDA's "keda-hpa-" before it. */}}
{{- define "natterjack.name" -}}
{{- $name := contains "natterjack" .Release.Name | ternary .Release.Name (printf "%s-natterjack" .Release.Name) -}}
{{- $name | replace "." "-" | trunc 40 | trimAll "-" -}}
{{- end }}

{{- define "natterjack.selector" -}}
app.kubernetes.io/name: natterjack
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "natterjack.labels" -}}
{{ include "natterjack.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ .Chart.Name }}-{{ .Chart.Version }}
{{- end }}

{{/* The `metadata` of an object that belongs to one component. Takes (list $ name). */}}
{{- define "natterjack.metadata" -}}
{{- $root := first . -}}
name: {{ include "natterjack.name" $root }}-{{ last . }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- include "natterjack.labels" $root | nindent 2 }}
  app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "natterjack.componentSelector" -}}
{{ include "natterjack.selector" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{/* The gateway and each enabled worker by name, over the defaults. `scaled` says that an autoscaler owns its count. */}}
{{- define "natterjack.services" -}}
{{- $gateway := mergeOverwrite (deepCopy .Values.defaults) .Values.gateway -}}
{{- $services := dict "gateway" (set $gateway "scaled" .Values.autoscaling.enabled) -}}
{{- range $kind, $own := .Values.workers -}}
  {{- if $own.enabled -}}
    {{- $worker := mergeOverwrite (deepCopy $.Values.defaults) $own -}}
    {{- $scaled := and $.Values.keda.enabled (gt (int $worker.maxReplicas) (int $worker.replicas)) -}}
    {{- $_ := set $services $kind (set $worker "scaled" $scaled) -}}
  {{- end -}}
{{- end -}}
{{- toYaml $services -}}
{{- end }}
