{{- $secrets := concat (keys .Values.secretRefs) (list
  "NATTERJACK_ADMIN_KEY" "NATTERJACK_SECRET_KEY" "NATTERJACK_ALERTS__TOKEN" "NATTERJACK_NATS_URL"
  "NATTERJACK_DATABASE_URL" "NATTERJACK_S3_URL" "NATTERJACK_S3_ACCESS_KEY" "NATTERJACK_S3_SECRET_KEY"
) }}
{{- $env := dict
  "NATTERJACK_CONFIG" "/etc/natterjack/natterjack.toml"
  "NATTERJACK_PORT" 8080
  "NATTERJACK_METRICS_PORT" 9464
  "NATTERJACK_GRACE_SECONDS" .Values.shutdown.graceSeconds
  "NATTERJACK_DRAIN_SECONDS" .Values.shutdown.drainSeconds
  "NATTERJACK_BUS__REPLICAS" .Values.streamReplicas
}}
{{- with include "natterjack.publicUrl" . }}{{ $_ := set $env "NATTERJACK_PUBLIC_URL" . }}{{ end }}

{{- range $name, $own := include "natterjack.services" . | fromYaml }}
{{- $isGateway := eq $name "gateway" }}
{{- $probed := $isGateway | ternary "http" "metrics" }}
{{- $mounted := list }}
{{- range $own.volumeMounts }}{{ $mounted = append $mounted .mountPath }}{{ end }}
{{- $needsModels := and (eq $own.variant "full") (not (has "/models" $mounted)) }}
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
      terminationGracePeriodSeconds: {{ add ($isGateway | ternary $.Values.shutdown.drainSeconds 0) $.Values.shutdown.graceSeconds 15 }}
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
          envFrom:
            - secretRef: {name: {{ quote $.Values.existingSecret }}}
          env:
            {{- include "natterjack.env" (list $ $secrets (mergeOverwrite (deepCopy $env) $own.env)) | trim | nindent 12 }}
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
          volumeMounts:
            - {name: settings, mountPath: /etc/natterjack, readOnly: true}
            - {name: tmp, mountPath: /tmp}
            {{- if $needsModels }}
            - {name: models, mountPath: /models}
            {{- end }}
            {{- range $own.volumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        - name: settings
          configMap: {name: {{ include "natterjack.name" $ }}-settings}
        - name: tmp
          emptyDir: {medium: Memory}
        {{- if $needsModels }}
        - name: models
          emptyDir: {}
        {{- end }}
        {{- range $own.volumes }}
        - {{ toJson . }}
        {{- end }}
{{- end }}
