{{- if .Values.migration.enabled }}
{{- $own := include "natterjack.workload" (list . "migrate" .Values.migration) | fromJson }}
{{- /* It runs before the chart's ConfigMap exists, and needs only the database. */}}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "natterjack.metadata" (list . "migrate") | nindent 2 }}
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 4
  template:
    metadata:
      labels: {{ merge (include "natterjack.componentSelector" (list . "migrate") | fromYaml) $own.podLabels | toJson }}
      annotations: {{ toJson $own.podAnnotations }}
    spec:
      {{- include "natterjack.pod" (list . $own) | nindent 6 }}
      restartPolicy: Never
      containers:
        - name: migrate
          {{- include "natterjack.container" (list . $own) | nindent 10 }}
          args: [migrate]
          env:
            {{- include "natterjack.env" (list . (list "NATTERJACK_DATABASE_URL") $own.env) | trim | nindent 12 }}
          volumeMounts: {{ toJson $own.volumeMounts }}
      volumes: {{ toJson $own.volumes }}
{{- end }}
