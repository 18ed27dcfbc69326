apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "natterjack.metadata" (list . "settings") | nindent 2 }}
data:
  natterjack.toml: {{ quote .Values.settings }}
