# Everything on, beside nats.yaml and postgres.yaml in the namespace "natterjack".
# It needs metrics-server, KEDA, the Prometheus Operator and an ingress controller.
image:
  repository: registry.example.com/natterjack
secretRefs:
  NATTERJACK_DATABASE_URL: {name: postgres-app, key: uri}
streamReplicas: 3
settings: |
  s3_bucket = "natterjack"

  [providers.acme]
  base_url = "https://api.example.com/v1"
  api_key = "env:ACME_KEY"

  [models.fast]
  routes = ["acme/model-a"]
  input_price = 0.5
  output_price = 1.5
ingress:
  enabled: true
  className: nginx
  host: ai.example.com
  tlsSecret: natterjack-tls
autoscaling:
  enabled: true
keda:
  enabled: true
  natsMonitoringEndpoint: nats-headless.natterjack.svc.cluster.local:8222
networkPolicy:
  egress:
    - to:
        - podSelector: {}
    - ports:
        - port: 443
        - port: 80
      to:
        - ipBlock:
            cidr: 0.0.0.0/0
            except: [10.0.0.0/8, 172.16.0.0/12, 192.168.0.0/16, 169.254.0.0/16]
monitoring:
  serviceMonitor: true
  rules: true
  dashboard: true
  labels:
    release: kube-prometheus-stack
