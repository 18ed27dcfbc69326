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
