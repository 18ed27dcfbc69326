{{- if .Values.disruptionBudget.enabled }}
{{- range $name, $_ := include "natterjack.services" . | fromYaml }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "natterjack.metadata" (list $ $name) | nindent 2 }}
spec:
  maxUnavailable: {{ toJson $.Values.disruptionBudget.maxUnavailable }}
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "natterjack.componentSelector" (list $ $name) | nindent 6 }}
{{- end }}
{{- end }}
