{{/* What the services' pods and the migration's share. Each takes (list $ values), with the defaults merged in. */}}

{{- define "natterjack.pod" -}}
{{- $root := first . }}{{ $own := last . -}}
automountServiceAccountToken: false
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  {{- with $own.runAsUser }}
  runAsUser: {{ int . }}
  runAsGroup: {{ int . }}
  fsGroup: {{ int . }}
  {{- end }}
  seccompProfile: {type: RuntimeDefault}
{{- with $root.Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- range $field := list "serviceAccountName" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
{{- with get $own $field }}
{{ $field }}: {{ toJson . }}
{{- end }}
{{- end }}
{{- end }}

{{- define "natterjack.container" -}}
{{- $root := first . }}{{ $own := last . }}{{ $image := $root.Values.image -}}
image: {{ printf "%s:%s-%s" $image.repository ($image.tag | default $root.Chart.AppVersion) $own.variant | quote }}
imagePullPolicy: {{ $image.pullPolicy }}
resources: {{ toJson $own.resources }}
securityContext:
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: {drop: [ALL]}
{{- end }}

{{/*
A container's `env`. Takes (list $ secretNames plainValues). Secrets are named one by one, so that a missing key
stops the pod and says which, where the service would fall back on a store of its own.
*/}}
{{- define "natterjack.env" -}}
{{- $root := first . }}{{ $references := dict -}}
{{- range index . 1 }}
  {{- $_ := set $references . (get $root.Values.secretRefs . | default (dict "name" $root.Values.existingSecret "key" .)) }}
{{- end }}
{{- range $name, $value := last . }}
- name: {{ quote $name }}
  value: {{ kindIs "string" $value | ternary $value (toJson $value) | quote }}
{{- end }}
{{- range $name, $reference := $references }}
{{- if not (hasKey (last $) $name) }}
- name: {{ quote $name }}
  valueFrom:
    secretKeyRef: {{ toJson $reference }}
{{- end }}
{{- end }}
{{- end }}

{{- define "natterjack.publicUrl" -}}
{{- if .Values.publicUrl }}{{ .Values.publicUrl }}
{{- else if .Values.ingress.enabled }}http{{ if .Values.ingress.tlsSecret }}s{{ end }}://{{ .Values.ingress.host }}
{{- end }}
{{- end }}
