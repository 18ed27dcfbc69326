# Values for the nats chart of github.com/nats-io/k8s: three servers, as the release "nats".
config:
  cluster:
    enabled: true
    replicas: 3
  jetstream:
    enabled: true
    # Queues and resumable answers live in memory. The chart turns that off unless asked.
    memoryStore:
      enabled: true
      maxSize: 1Gi
    fileStore:
      pvc:
        size: 10Gi
    merge:
      # JetStream acknowledges before it syncs, so this bounds the usage and alerts that a power cut can take.
      sync_interval: 1s
  merge:
    authorization:
      user: natterjack
      password: << $QUOTED_PASSWORD >>
container:
  env:
    GOMEMLIMIT: 1800MiB
    # The key holds the password in double quotes: NATS parses a variable's value.
    QUOTED_PASSWORD:
      valueFrom:
        secretKeyRef: {name: nats-auth, key: quoted-password}
  merge:
    resources:
      requests: {cpu: 500m, memory: 2Gi}
      limits: {memory: 2Gi}
