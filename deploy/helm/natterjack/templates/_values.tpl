{{/* How a workload's values go over `defaults`. */}}

{{/* Changes the first table in (list table over): tables merge, null removes, and anything else replaces. */}}
{{- define "natterjack.overlay" -}}
{{- $table := first . -}}
{{- range $key, $value := last . -}}
  {{- if kindIs "invalid" $value -}}
    {{- $_ := unset $table $key -}}
  {{- else if kindIs "map" $value -}}
    {{- $inner := get $table $key | default dict -}}
    {{- $_ := include "natterjack.overlay" (list $inner $value) -}}
    {{- $_ := set $table $key $inner -}}
  {{- else -}}
    {{- $_ := set $table $key $value -}}
  {{- end -}}
{{- end -}}
{{- end }}

{{/* One workload's values, as JSON. Takes (list $ name values). */}}
{{- define "natterjack.workload" -}}
{{- $defaults := (first .).Values.defaults }}{{ $name := index . 1 }}{{ $own := last . }}{{ $merged := dict -}}
{{- $_ := include "natterjack.overlay" (list $merged $defaults) -}}

{{- /* Helm deletes what values.yaml gives and the user sets to null. Where that is gone, `defaults` must not fill in. */ -}}
{{- $sized := list "gateway" "chat" "conversion" "transcription" "speech" -}}
{{- $resources := $merged.resources | default dict -}}
{{- range $part, $names := dict "requests" $sized "limits" (concat $sized (list "image" "search")) -}}
  {{- if has $name $names -}}
    {{- $inherited := omit (get $resources $part | default dict) "memory" (eq $part "requests" | ternary "cpu" "") -}}
    {{- $_ := hasKey ($own.resources | default dict) $part | ternary $inherited dict | set $resources $part -}}
  {{- end -}}
{{- end -}}
{{- $_ := include "natterjack.overlay" (list $merged $own) -}}

{{- /* Its mounts and volumes add to the default ones, and replace those with the same path or name. [] leaves none. */ -}}
{{- $mounts := $merged.volumeMounts | default list }}{{ $paths := list }}{{ $mounted := list }}{{ $replaced := list -}}
{{- range $mounts }}{{ $paths = append $paths (clean .mountPath) }}{{ end -}}
{{- if $own.volumeMounts -}}
  {{- range $defaults.volumeMounts -}}
    {{- if has (clean .mountPath) $paths }}{{ $replaced = append $replaced .name }}{{ else }}{{ $mounts = append $mounts . }}{{ end -}}
  {{- end -}}
{{- end -}}
{{- range $mounts }}{{ $mounted = append $mounted .name }}{{ end -}}
{{- $volumes := $own.volumes | default list }}{{ $named := list -}}
{{- range $volumes }}{{ $named = append $named .name }}{{ end -}}
{{- $inherits := or $own.volumes (not (hasKey $own "volumes")) -}}
{{- range $defaults.volumes -}}
  {{- $isWanted := or (has .name $mounted) (and $inherits (not (has .name $replaced))) -}}
  {{- if and $isWanted (not (has .name $named)) }}{{ $volumes = append $volumes . }}{{ end -}}
{{- end -}}
{{- $_ := set $merged "volumeMounts" $mounts }}{{ $_ := set $merged "volumes" $volumes -}}
{{- range $table := list "env" "podLabels" "podAnnotations" "resources" -}}
  {{- $_ := get $merged $table | default dict | set $merged $table -}}
{{- end -}}
{{- toJson $merged -}}
{{- end }}

{{/* The gateway and each enabled worker by name. `scaled` says that an autoscaler owns its count. */}}
{{- define "natterjack.services" -}}
{{- $gateway := include "natterjack.workload" (list . "gateway" .Values.gateway) | fromJson -}}
{{- $services := dict "gateway" (set $gateway "scaled" .Values.autoscaling.enabled) -}}
{{- range $kind, $own := .Values.workers -}}
  {{- if $own.enabled -}}
    {{- $worker := include "natterjack.workload" (list $ $kind $own) | fromJson -}}
    {{- $scaled := and $.Values.keda.enabled (gt (int $worker.maxReplicas) (int $worker.replicas)) -}}
    {{- $_ := set $services $kind (set $worker "scaled" $scaled) -}}
  {{- end -}}
{{- end -}}
{{- toYaml $services -}}
{{- end }}

{{/* A service's `volumeMounts` and `volumes`: its own, and the chart's for the paths that it leaves. Takes (list $ values). */}}
{{- define "natterjack.storage" -}}
{{- $own := last . }}{{ $mounts := $own.volumeMounts }}{{ $volumes := $own.volumes }}{{ $paths := list }}{{ $named := list -}}
{{- range $mounts }}{{ $paths = append $paths (clean .mountPath) }}{{ end -}}
{{- range $volumes }}{{ $named = append $named .name }}{{ end -}}
{{- $sources := dict
  "settings" (dict "configMap" (dict "name" (printf "%s-settings" (include "natterjack.name" (first .)))))
  "tmp" (dict "emptyDir" (dict "medium" "Memory"))
  "models" (dict "emptyDir" dict)
-}}
{{- $wanted := list (dict "name" "settings" "mountPath" "/etc/natterjack" "readOnly" true) (dict "name" "tmp" "mountPath" "/tmp") -}}
{{- if eq $own.variant "full" }}{{ $wanted = append $wanted (dict "name" "models" "mountPath" "/models") }}{{ end -}}
{{- range $wanted }}{{ if not (has .mountPath $paths) }}{{ $mounts = append $mounts . }}{{ end }}{{ end -}}
{{- range $mounts -}}
  {{- if and (hasKey $sources .name) (not (has .name $named)) -}}
    {{- $volumes = append $volumes (set (get $sources .name) "name" .name) }}{{ $named = append $named .name -}}
  {{- end -}}
{{- end -}}
{{- dict "volumeMounts" $mounts "volumes" $volumes | toJson -}}
{{- end }}
