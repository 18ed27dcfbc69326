image:
  # Where you pushed deploy/Dockerfile's two targets, as TAG-slim and TAG-full.
  repository: natterjack
  # Give each build a tag of its own, or an upgrade replaces no pod. Default: the chart's appVersion.
  tag: ""
  # Pins the images: {slim: "sha256:...", full: "sha256:..."}. A single digest, of the full image, serves every pod.
  # digest:
  pullPolicy: IfNotPresent
  pullSecrets: []

# A Secret that you made. The gateway gets every key as a variable, and each worker those that it uses.
# It must have:
#   NATTERJACK_ADMIN_KEY, NATTERJACK_SECRET_KEY, NATTERJACK_ALERTS__TOKEN, NATTERJACK_NATS_URL,
#   NATTERJACK_DATABASE_URL, NATTERJACK_S3_URL, NATTERJACK_S3_ACCESS_KEY, NATTERJACK_S3_SECRET_KEY
existingSecret: natterjack
# Variables that come from other Secrets, such as NATTERJACK_DATABASE_URL: {name: postgres-app, key: uri}
# One that is neither a setting nor named in `settings` goes to every service.
secretRefs: {}

# The text of natterjack.toml: --set-file settings=natterjack.toml. It becomes a ConfigMap, so write secrets as env:NAME.
# What it sets wins over streamReplicas, shutdown and forwardingProxies. The chart fixes the ports.
settings: ""
# Base of the links in replies. Default: public_url in `settings`, else the Ingress's host.
publicUrl: ""
# With an Ingress or an HTTPRoute, the networks whose X-Forwarded-For is believed. Narrow it to your controller's.
forwardingProxies: [10.0.0.0/8, 172.16.0.0/12, 192.168.0.0/16, 100.64.0.0/10, "fc00::/7"]
# Copies of each NATS stream: 3 on a NATS cluster, 1 on a single server.
streamReplicas: 1

shutdown:
  # How long a gateway still accepts requests, while load balancers learn that it is leaving.
  drainSeconds: 10
  # How long open answers and jobs may then go on.
  graceSeconds: 60

# What every pod has. The gateway, each worker and the migration can override any of these.
# Null removes a request, a limit or a variable.
defaults:
  variant: slim
  replicas: 1
  resources:
    requests: {cpu: 100m, memory: 192Mi}
    limits: {memory: 512Mi}
  # Plain variables, as NAME: value.
  env: {}
  # More keys of the Secret for a worker: those that neither `settings` names nor the chart knows.
  secretKeys: []
  # For such things as a certificate authority, or a claim for /models, where downloaded weights go.
  # A workload's own add to these. One with the same name or path replaces it, also the chart's `tmp` at /tmp.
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
      # conversion.concurrency (2) times conversion.memory_megabytes (2048), and 1Gi for the worker itself.
      limits: {memory: 5Gi}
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

# The same for the Gateway API.
httpRoute:
  enabled: false
  # The Gateways that serve it, such as [{name: public, namespace: gateways, sectionName: https}].
  parentRefs: []
  hostnames: []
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
