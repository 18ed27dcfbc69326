{{- if (.Values.httpRoute).enabled }}
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  {{- include "natterjack.metadata" (list . "gateway") | nindent 2 }}
  annotations: {{ .Values.httpRoute.annotations | default dict | toJson }}
spec:
  parentRefs: {{ toJson .Values.httpRoute.parentRefs }}
  {{- with .Values.httpRoute.hostnames }}
  hostnames: {{ toJson . }}
  {{- end }}
  rules:
    - matches:
        - path: {type: PathPrefix, value: /}
      {{- /* No limit. Envoy's default would cut every answer after 15 s. */}}
      timeouts: {request: 0s}
      backendRefs:
        - name: {{ include "natterjack.name" . }}-gateway
          port: {{ int .Values.service.port }}
{{- end }}
