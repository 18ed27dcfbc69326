{{/* Which service gets which secret. The loader's settings/references.py has the same rule. */}}

{{/*
"true" if the worker uses this setting, given as `section` or `section__key`.
Takes (list worker setting calledProviders callsEveryProvider).
*/}}
{{- define "natterjack.needs" -}}
{{- $worker := first . }}{{ $path := index . 1 | lower | splitList "__" -}}
{{- $users := dict
  "admin_key" list "secret_key" list "s3_url" list "s3_access_key" list "s3_secret_key" list "auth" list "public_url" list
  "database_url" (list "ledger" "search" "alerting")
  "search" (list "search")
  "alerts" (list "alerting")
  "providers" (list "chat" "transcription" "speech" "image")
-}}
{{- $isCalled := or (ne (first $path) "providers") (last .) (eq (len $path) 1) (has (rest $path | first) (index . 2)) -}}
{{- if and $isCalled (ne (join "__" $path) "alerts__token") (has $worker (dig (first $path) (list $worker) $users)) }}true{{ end -}}
{{- end }}

{{/* The Secret's keys that are settings, such as NATTERJACK_PROVIDERS__ACME__API_KEY. `helm template` finds none. */}}
{{- define "natterjack.settingsInSecret" -}}
{{- range $key, $_ := (lookup "v1" "Secret" .Release.Namespace .Values.existingSecret).data -}}
  {{- if hasPrefix "NATTERJACK_" $key }} {{ $key }}{{ end -}}
{{- end -}}
{{- end }}

{{/* The variables that a worker's libraries read without a word in the settings. Takes (list worker calledProviders). */}}
{{- define "natterjack.usualVariables" -}}
{{- $worker := first . -}}
OTEL_EXPORTER_OTLP_ENDPOINT OTEL_EXPORTER_OTLP_HEADERS OTEL_EXPORTER_OTLP_TRACES_ENDPOINT OTEL_EXPORTER_OTLP_TRACES_HEADERS
{{- if not (has $worker (list "ledger" "conversion")) }} HTTP_PROXY HTTPS_PROXY NO_PROXY http_proxy https_proxy no_proxy SSL_CERT_FILE REQUESTS_CA_BUNDLE{{ end -}}
{{- if eq $worker "search" }} NATTERJACK_SEARCH__SEARXNG_URL{{ end -}}
{{- if eq $worker "alerting" }} NATTERJACK_ALERTS__ROUTES{{ end -}}
{{- if has $worker (list "chat" "transcription" "speech") }} HF_TOKEN HF_ENDPOINT{{ end -}}
{{- if eq $worker "chat" }} OPENAI_API_KEY OPENAI_BASE_URL ANTHROPIC_API_KEY ANTHROPIC_BASE_URL GEMINI_API_KEY GOOGLE_GEMINI_BASE_URL OLLAMA_HOST{{ end -}}
{{- range $name, $provider := last . -}}
  {{- printf " NATTERJACK_PROVIDERS__%s__API_KEY" (upper $name) -}}
  {{- if not .api_key -}}
    {{- if eq (toString .kind) "bedrock" }} AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY AWS_SESSION_TOKEN AWS_BEARER_TOKEN_BEDROCK AWS_REGION AWS_DEFAULT_REGION{{ end -}}
    {{- if eq (toString .kind) "vertex" }} GOOGLE_APPLICATION_CREDENTIALS GOOGLE_CLOUD_PROJECT{{ end -}}
    {{- if .entra_id }} AZURE_TENANT_ID AZURE_CLIENT_ID AZURE_CLIENT_SECRET{{ end -}}
  {{- end -}}
{{- end -}}
{{- end }}

{{/* The names of the secret variables that a worker uses, as JSON. Takes (list $ worker env). */}}
{{- define "natterjack.workerSecrets" -}}
{{- $root := first . }}{{ $worker := index . 1 }}{{ $secrets := dict -}}
{{- $settings := include "natterjack.settings" $root | fromJson -}}
{{- $variables := printf "%s%s" (include "natterjack.requiredSecrets" $root) (include "natterjack.settingsInSecret" $root) | splitList " " -}}
{{- $variables = concat $variables (keys $root.Values.secretRefs) -}}

{{- /* The providers that it calls. With models in variables, there is no telling. */ -}}
{{- $called := list }}{{ $callsAll := eq $worker "chat" -}}
{{- range concat $variables (keys (last .)) }}{{ $callsAll = or $callsAll (hasPrefix "NATTERJACK_MODELS" .) }}{{ end -}}
{{- range $settings.models -}}
  {{- if eq (lower (.task | default "")) $worker }}{{ range .routes }}{{ $called = append $called (splitList "/" . | first | lower) }}{{ end }}{{ end -}}
{{- end -}}

{{- /* The parts of the settings that it uses, and the others. */ -}}
{{- $used := list (values (last .)) }}{{ $unused := list }}{{ $providers := dict -}}
{{- range $section, $table := $settings -}}
  {{- range $key, $value := kindIs "map" $table | ternary $table (dict "" $table) -}}
    {{- if include "natterjack.needs" (list $worker (printf "%s__%s" $section $key) $called $callsAll) -}}
      {{- $used = append $used $value -}}
      {{- if and (eq $section "providers") (kindIs "map" $value) }}{{ $_ := set $providers $key $value }}{{ end -}}
    {{- else -}}
      {{- $unused = append $unused $value -}}
    {{- end -}}
  {{- end -}}
{{- end -}}

{{- /* Later steps win. */ -}}
{{- range $variables -}}
  {{- if or (not (hasPrefix "NATTERJACK_" .)) (include "natterjack.needs" (list $worker (trimPrefix "NATTERJACK_" .) $called $callsAll)) -}}
    {{- $_ := set $secrets . true -}}
  {{- end -}}
{{- end -}}
{{- range regexFindAll `"env:[\w.-]+"` (toJson $unused) -1 }}{{ $_ := unset $secrets (trimAll `"` . | trimPrefix "env:") }}{{ end -}}
{{- range list "OPENAI_API_KEY" "ANTHROPIC_API_KEY" "GEMINI_API_KEY" }}{{ $_ := unset $secrets . }}{{ end -}}
{{- range include "natterjack.usualVariables" (list $worker $providers) | splitList " " }}{{ $_ := set $secrets . true }}{{ end -}}
{{- range regexFindAll `"env:[\w.-]+"` (toJson $used) -1 }}{{ $_ := set $secrets (trimAll `"` . | trimPrefix "env:") true }}{{ end -}}
{{- keys $secrets | toJson -}}
{{- end }}

{{/* A missing one stops the pod and says which, where the service would fall back on a store of its own. */}}
{{- define "natterjack.requiredSecrets" -}}
NATTERJACK_ADMIN_KEY NATTERJACK_SECRET_KEY NATTERJACK_ALERTS__TOKEN NATTERJACK_NATS_URL NATTERJACK_DATABASE_URL NATTERJACK_S3_URL NATTERJACK_S3_ACCESS_KEY NATTERJACK_S3_SECRET_KEY
{{- end }}

{{/* A service's `envFrom` and `env`. Only the gateway gets the whole Secret. Takes (list $ name env secretKeys). */}}
{{- define "natterjack.serviceEnv" -}}
{{- $root := first . }}{{ $name := index . 1 }}{{ $env := index . 2 }}{{ $byName := list -}}
{{- if eq $name "gateway" -}}
{{- $byName = concat (include "natterjack.requiredSecrets" $root | splitList " ") (keys $root.Values.secretRefs) }}
envFrom:
  - secretRef: {name: {{ quote $root.Values.existingSecret }}}
{{- else -}}
{{- $byName = concat (include "natterjack.workerSecrets" (list $root $name $env) | fromJsonArray) (last . | default list) -}}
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
