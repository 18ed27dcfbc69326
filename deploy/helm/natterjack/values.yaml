image:
  # Where you pushed deploy/Dockerfile's two targets, as TAG-slim and TAG-full.
  repository: natterjack
  # Default: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# A Secret that you made. Each key becomes a variable, so providers' keys go there too. It must have:
#   NATTERJACK_ADMIN_KEY, NATTERJACK_SECRET_KEY, NATTERJACK_ALERTS__TOKEN, NATTERJACK_NATS_URL,
#   NATTERJACK_DATABASE_URL, NATTERJACK_S3_URL, NATTERJACK_S3_ACCESS_KEY, NATTERJACK_S3_SECRET_KEY
existingSecret: natterjack
# Variables that come from other Secrets, such as NATTERJACK_DATABASE_URL: {name: postgres-app, key: uri}
secretRefs: {}

# The text of natterjack.toml: --set-file settings=natterjack.toml. It becomes a ConfigMap, so write secrets as env:NAME.
settings: ""
# Base of the links in replies. Default: the Ingress's host.
publicUrl: ""
# Copies of each NATS stream: 3 on a NATS cluster, 1 on a single server.
streamReplicas: 1

shutdown:
  # How long a gateway still accepts requests, while load balancers learn that it is leaving.
  drainSeconds: 10
  # How long open answers and jobs may then go on.
  graceSeconds: 60

# What every pod has. The gateway, each worker and the migration can override any of these.
defaults:
  variant: slim
  replicas: 1
  resources:
    requests: {cpu: 100m, memory: 192Mi}
    limits: {memory: 512Mi}
  # Plain variables, as NAME: value.
  env: {}
  # For such things as a certificate authority, or a claim for /models, where downloaded weights go.
  volumes: []
  volumeMounts: []
  podAnnotations: {}
  podLabels: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  serviceAccountName: ""
  # Null leaves the user to the platform, as OpenShift wants.
  runAsUser: 10001
  # For KEDA. minReplicas is `replicas`, which can't be 0: with no worker, a request gets 503 and is not queued.
  maxReplicas: 4
  queuePerReplica: 4

gateway:
  replicas: 2
  resources:
    requests: {cpu: 500m, memory: 256Mi}
    limits: {memory: 1Gi}

workers:
  chat:
    enabled: true
    # slim is enough when every provider is remote.
    variant: full
    replicas: 2
    maxReplicas: 10
    resources:
      requests: {cpu: 500m, memory: 512Mi}
      limits: {memory: 2Gi}
  conversion:
    enabled: true
    variant: full
    resources:
      requests: {cpu: "1", memory: 512Mi}
      limits: {memory: 3Gi}
  transcription:
    enabled: true
    variant: full
    resources:
      requests: {cpu: "1", memory: 512Mi}
      limits: {memory: 2Gi}
  speech:
    enabled: true
    variant: full
    resources:
      requests: {cpu: 500m, memory: 384Mi}
      limits: {memory: 1Gi}
  image:
    enabled: true
    resources:
      limits: {memory: 1Gi}
  search:
    enabled: true
    resources:
      limits: {memory: 1Gi}
  alerting:
    enabled: true
    maxReplicas: 1
  ledger:
    enabled: true
    maxReplicas: 2
    queuePerReplica: 5000

migration:
  enabled: true

service:
  type: ClusterIP
  port: 80
  annotations: {}

ingress:
  enabled: false
  className: ""
  host: ""
  # The Secret with the host's certificate. Empty means plain HTTP.
  tlsSecret: ""
  # These win over the chart's own, which turn off buffering and lengthen timeouts.
  annotations: {}

# An HPA for the gateway, from gateway.replicas up.
autoscaling:
  enabled: false
  maxReplicas: 10
  cpuPercent: 80

# A ScaledObject for each worker whose maxReplicas is above its replicas.
keda:
  enabled: false
  # host:port of NATS's monitoring. On a cluster, name its headless Service.
  natsMonitoringEndpoint: ""
  natsAccount: $G
  # A busy worker that just keeps up has an empty queue, so CPU counts too.
  cpuPercent: 80

disruptionBudget:
  enabled: true
  maxUnavailable: 1

networkPolicy:
  enabled: true
  # Peers that may reach the gateway. Empty means any.
  gatewayFrom: []
  # Peers that may read metrics, which need no key. Empty means none.
  metricsFrom:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
  # Egress rules; DNS is added to them. Empty means no restriction.
  egress: []

monitoring:
  # For the Prometheus Operator.
  serviceMonitor: false
  rules: false
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard: false
  # What your Prometheus selects by, such as release: kube-prometheus-stack
  labels: {}
  interval: 15s
