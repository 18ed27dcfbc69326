# Values for the nats chart of github.com/nats-io/k8s: three servers, as the release "nats".
config:
  cluster:
    enabled: true
    replicas: 3
    # Whoever joins on the route port sees every message. The chart's own routeURLs.password would go into a ConfigMap.
    merge:
      authorization:
        user: route
        password: << $ROUTE_PASSWORD_QUOTED >>
      routes: << $ROUTE_URLS >>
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
    # Kubernetes fills in $(NAME) from earlier variables, and the chart sorts them by name.
    ROUTE_PASSWORD:
      valueFrom:
        secretKeyRef: {name: nats-auth, key: route-password}
    ROUTE_PASSWORD_QUOTED: '"$(ROUTE_PASSWORD)"'
    ROUTE_URLS: >-
      ["nats://route:$(ROUTE_PASSWORD)@nats-0.nats-headless:6222",
      "nats://route:$(ROUTE_PASSWORD)@nats-1.nats-headless:6222",
      "nats://route:$(ROUTE_PASSWORD)@nats-2.nats-headless:6222"]
  merge:
    resources:
      requests: {cpu: 500m, memory: 2Gi}
      limits: {memory: 2Gi}
  patch:
    # Only a restart repairs a server whose disk was full. It has either turned JetStream off or stopped writing to one
    # stream, and the chart's own probe misses the second. This one passes a server that is healthy or has no majority.
    - op: replace
      path: /livenessProbe
      value:
        exec:
          command:
            - sh
            - -c
            - printf 'GET /healthz HTTP/1.0\r\n\r\n' | nc -w 4 127.0.0.1 8222 | grep -Eq '^HTTP/1.0 200|meta leader'
        periodSeconds: 10
        timeoutSeconds: 5
        failureThreshold: 6
    # That probe waits for this one, which would give a server whose disk fills as it starts a quarter of an hour.
    - {op: replace, path: /startupProbe/failureThreshold, value: 12}
