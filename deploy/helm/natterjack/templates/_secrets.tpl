{{/* Which service gets which secret. The loader's settings/references.py has the same rule. */}}

{{/* "true" if the worker uses this setting, given as `section` or `section__key`. Takes (list worker setting). */}}
{{- define "natterjack.uses" -}}
{{- $users := dict
  "admin_key" list "secret_key" list "s3_url" list "s3_access_key" list "s3_secret_key" list "auth" list "public_url" list
  "database_url" (list "ledger" "search" "alerting")
  "search" (list "search")
  "alerts" (list "alerting")
  "providers" (list "chat" "transcription" "speech" "image")
-}}
{{- $section := splitList "__" (last .) | first -}}
{{- if and (ne (last .) "alerts__token") (has (first .) (dig $section (list (first .)) $users)) }}true{{ end -}}
{{- end }}

{{/* Each secret variable that the chart knows of, with whether the worker uses it, as JSON. Takes (list $ worker env). */}}
{{- define "natterjack.workerSecrets" -}}
{{- $root := first . }}{{ $worker := index . 1 }}{{ $secrets := dict -}}
{{- $settings := include "natterjack.settings" $root | fromJson -}}
{{- $variables := concat (include "natterjack.requiredSecrets" $root | splitList " ") (keys $root.Values.secretRefs) -}}
{{- $ownModels := false -}}
{{- range concat $variables (keys (last .)) }}{{ $ownModels = or $ownModels (hasPrefix "NATTERJACK_MODELS" .) }}{{ end -}}

{{- /* The parts of the settings that it uses, and the others. */ -}}
{{- $used := list (values (last .)) }}{{ $unused := list }}{{ $called := list -}}
{{- range $settings.models -}}
  {{- if eq (lower (.task | default "")) $worker }}{{ range .routes }}{{ $called = append $called (splitList "/" . | first) }}{{ end }}{{ end -}}
{{- end -}}
{{- range $section, $table := $settings -}}
  {{- range $key, $value := kindIs "map" $table | ternary $table (dict "" $table) -}}
    {{- $isCalled := or (ne $section "providers") (eq $worker "chat") (has $key $called) $ownModels -}}
    {{- if and $isCalled (include "natterjack.uses" (list $worker (printf "%s__%s" $section $key))) -}}
      {{- $used = append $used $value -}}
    {{- else -}}
      {{- $unused = append $unused $value -}}
    {{- end -}}
  {{- end -}}
{{- end -}}

{{- /* Later steps win. */ -}}
{{- range $variables }}{{ $_ := set $secrets . true }}{{ end -}}
{{- range regexFindAll `"env:[\w.-]+"` (toJson $unused) -1 }}{{ $_ := set $secrets (trimAll `"` . | trimPrefix "env:") false }}{{ end -}}
{{- range list "OPENAI_API_KEY" "ANTHROPIC_API_KEY" "GEMINI_API_KEY" }}{{ $_ := set $secrets . (eq $worker "chat") }}{{ end -}}
{{- range $variables -}}
  {{- if and (hasPrefix "NATTERJACK_" .) (not (include "natterjack.uses" (list $worker (trimPrefix "NATTERJACK_" . | lower)))) -}}
    {{- $_ := set $secrets . false -}}
  {{- end -}}
{{- end -}}
{{- range regexFindAll `"env:[\w.-]+"` (toJson $used) -1 }}{{ $_ := set $secrets (trimAll `"` . | trimPrefix "env:") true }}{{ end -}}
{{- toJson $secrets -}}
{{- end }}

{{/* A missing one stops the pod and says which, where the service would fall back on a store of its own. */}}
{{- define "natterjack.requiredSecrets" -}}
NATTERJACK_ADMIN_KEY NATTERJACK_SECRET_KEY NATTERJACK_ALERTS__TOKEN NATTERJACK_NATS_URL NATTERJACK_DATABASE_URL NATTERJACK_S3_URL NATTERJACK_S3_ACCESS_KEY NATTERJACK_S3_SECRET_KEY
{{- end }}

{{/*
A service's `envFrom` and `env`. Takes (list $ name env). Providers' libraries read variables that the chart can't list,
so the services that call providers get the whole Secret, with what belongs to others blanked. The rest get keys by name.
*/}}
{{- define "natterjack.serviceEnv" -}}
{{- $root := first . }}{{ $name := index . 1 }}{{ $env := deepCopy (last .) -}}
{{- $required := concat (include "natterjack.requiredSecrets" $root | splitList " ") (keys $root.Values.secretRefs) -}}
{{- $getsWhole := or (eq $name "gateway") (include "natterjack.uses" (list $name "providers")) -}}
{{- $proxies := list "HTTP_PROXY" "HTTPS_PROXY" "NO_PROXY" -}}
{{- $byName := get (dict
  "search" (append $proxies "NATTERJACK_SEARCH__SEARXNG_URL")
  "alerting" (append $proxies "NATTERJACK_ALERTS__ROUTES")
) $name | default list -}}
{{- if eq $name "gateway" -}}
  {{- $byName = $required -}}
{{- else -}}
  {{- range $variable, $isUsed := include "natterjack.workerSecrets" . | fromJson -}}
    {{- if and $isUsed (or (not $getsWhole) (has $variable $required)) -}}
      {{- $byName = append $byName $variable -}}
    {{- else if and $getsWhole (not $isUsed) (not (hasKey $env $variable)) -}}
      {{- $_ := set $env $variable "" -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- if $getsWhole }}
envFrom:
  - secretRef: {name: {{ quote $root.Values.existingSecret }}}
{{- end }}
env:
  {{- include "natterjack.env" (list $root $byName $env) | trim | nindent 2 }}
{{- end }}

{{/* A container's `env`. Takes (list $ secretNames plainValues). */}}
{{- define "natterjack.env" -}}
{{- $root := first . }}{{ $required := include "natterjack.requiredSecrets" $root | splitList " " -}}
{{- range $name, $value := last . }}
- name: {{ quote $name }}
  value: {{ kindIs "string" $value | ternary $value (toJson $value) | quote }}
{{- end }}
{{- range $name := index . 1 | uniq | sortAlpha }}
{{- if not (hasKey (last $) $name) }}
{{- $reference := dict "name" $root.Values.existingSecret "key" $name }}
{{- if not (has $name $required) }}{{ $_ := set $reference "optional" true }}{{ end }}
- name: {{ quote $name }}
  valueFrom:
    secretKeyRef: {{ get $root.Values.secretRefs $name | default $reference | toJson }}
{{- end }}
{{- end }}
{{- end }}
