{{- range $name, $own := include "natterjack.services" . | fromYaml }}
{{- $isGateway := eq $name "gateway" }}
{{- $probed := $isGateway | ternary "http" "metrics" }}
{{- $env := include "natterjack.variables" $ | fromJson }}
{{- $_ := include "natterjack.overlay" (list $env $own.env) }}
{{- $drain := $isGateway | ternary (include "natterjack.seconds" (list $ $env "drain_seconds")) 0 }}
{{- $storage := include "natterjack.storage" (list $ $own) | fromJson }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "natterjack.metadata" (list $ $name) | nindent 2 }}
spec:
  {{- if not $own.scaled }}
  replicas: {{ int $own.replicas }}
  {{- end }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  selector:
    matchLabels:
      {{- include "natterjack.componentSelector" (list $ $name) | nindent 6 }}
  template:
    metadata:
      labels: {{ merge (include "natterjack.componentSelector" (list $ $name) | fromYaml) $own.podLabels | toJson }}
      annotations: {{ merge (dict "checksum/settings" (sha256sum $.Values.settings)) $own.podAnnotations | toJson }}
    spec:
      {{- include "natterjack.pod" (list $ $own) | nindent 6 }}
      {{- /* The last 15 s are for ending or handing over what is left, and for storing its usage. */}}
      terminationGracePeriodSeconds: {{ add $drain (include "natterjack.seconds" (list $ $env "grace_seconds")) 15 }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "natterjack.componentSelector" (list $ $name) | nindent 14 }}
      containers:
        - name: {{ $name }}
          {{- include "natterjack.container" (list $ $own) | nindent 10 }}
          args: {{ $isGateway | ternary (list "gateway") (list "worker" $name) | toJson }}
          {{- include "natterjack.serviceEnv" (list $ $name $env $own.secretKeys) | trim | nindent 10 }}
          ports:
            {{- if $isGateway }}
            - {name: http, containerPort: 8080}
            {{- end }}
            - {name: metrics, containerPort: 9464}
          startupProbe:
            httpGet: {path: /health/live, port: {{ $probed }}}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /health/live, port: {{ $probed }}}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /health/ready, port: {{ $probed }}}
            periodSeconds: 5
            timeoutSeconds: 4
            failureThreshold: 3
          volumeMounts: {{ toJson $storage.volumeMounts }}
      volumes: {{ toJson $storage.volumes }}
{{- end }}
