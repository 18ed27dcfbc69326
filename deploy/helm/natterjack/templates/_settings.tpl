{{/* What the chart reads in `settings`, and the variables that it adds. */}}

{{- define "natterjack.settings" -}}
{{- $settings := fromToml .Values.settings -}}
{{- with $settings.Error }}{{ fail (printf "settings is not valid TOML: %s" .) }}{{ end -}}
{{- toJson $settings -}}
{{- end }}

{{- define "natterjack.publicUrl" -}}
{{- if .Values.publicUrl }}{{ .Values.publicUrl }}
{{- else if .Values.ingress.enabled }}http{{ if .Values.ingress.tlsSecret }}s{{ end }}://{{ .Values.ingress.host }}
{{- end }}
{{- end }}

{{/* The chart's variables, as JSON. A variable beats the file, so there is none for what `settings` or `secretRefs` gives. */}}
{{- define "natterjack.variables" -}}
{{- $settings := include "natterjack.settings" . | fromJson -}}
{{- $offered := dict
  "grace_seconds" .Values.shutdown.graceSeconds
  "drain_seconds" .Values.shutdown.drainSeconds
  "bus__replicas" .Values.streamReplicas
-}}
{{- with include "natterjack.publicUrl" . }}{{ $_ := set $offered "public_url" . }}{{ end -}}
{{- if and .Values.forwardingProxies (or .Values.ingress.enabled (.Values.httpRoute).enabled) -}}
  {{- $_ := set $offered "auth__forwarding_proxies" .Values.forwardingProxies -}}
{{- end -}}
{{- $env := dict "NATTERJACK_CONFIG" "/etc/natterjack/natterjack.toml" "NATTERJACK_PORT" 8080 "NATTERJACK_METRICS_PORT" 9464 -}}
{{- range $key, $value := $offered -}}
  {{- $path := splitList "__" $key }}{{ $variable := printf "NATTERJACK_%s" (upper $key) -}}
  {{- $table := eq (len $path) 1 | ternary $settings (get $settings (first $path) | default dict) -}}
  {{- if not (or (hasKey $table (last $path)) (hasKey $.Values.secretRefs $variable)) }}{{ $_ := set $env $variable $value }}{{ end -}}
{{- end -}}
{{- with .Values.publicUrl }}{{ $_ := set $env "NATTERJACK_PUBLIC_URL" . }}{{ end -}}
{{- toJson $env -}}
{{- end }}

{{/* The whole seconds that a pod will use for `grace_seconds` or `drain_seconds`. Takes (list $ env setting). */}}
{{- define "natterjack.seconds" -}}
{{- $root := first . }}{{ $env := index . 1 }}{{ $key := last . -}}
{{- $variable := printf "NATTERJACK_%s" (upper $key) -}}
{{- $value := hasKey $env $variable | ternary (get $env $variable) (get (include "natterjack.settings" $root | fromJson) $key) -}}
{{- if hasPrefix "env:" (toString $value) }}{{ $value = get $env (trimPrefix "env:" $value) }}{{ end -}}
{{- /* It is in a Secret, which the chart can't read. */ -}}
{{- if eq (toString $value) "" }}{{ $value = get $root.Values.shutdown (replace "_s" "S" $key) }}{{ end -}}
{{- float64 $value | ceil | int -}}
{{- end }}
