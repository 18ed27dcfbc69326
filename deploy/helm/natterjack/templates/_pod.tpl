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
image: {{ include "natterjack.image" . | quote }}
imagePullPolicy: {{ (first .).Values.image.pullPolicy }}
resources: {{ toJson (last .).resources }}
securityContext:
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: {drop: [ALL]}
{{- end }}

{{/* A digest beats the tag, which then only says what it is. */}}
{{- define "natterjack.image" -}}
{{- $root := first . }}{{ $variant := (last .).variant }}{{ $image := $root.Values.image -}}
{{- $tag := splitList "@" ($image.tag | default "") -}}
{{- $digest := $image.digest | default (rest $tag | join "") -}}
{{- if kindIs "map" $digest }}{{ $digest = get $digest $variant | required (printf "image.digest.%s is missing" $variant) }}{{ end -}}
{{ $image.repository }}:{{ first $tag | default $root.Chart.AppVersion }}-{{ $variant }}{{ with $digest }}@{{ . }}{{ end }}
{{- end }}
