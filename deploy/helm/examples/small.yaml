# Chat through remote providers, with documents and search, on one NATS server.
gateway:
  replicas: 1
workers:
  chat:
    variant: slim
    replicas: 1
    resources:
      requests: {cpu: 250m, memory: 256Mi}
      limits: {memory: 1Gi}
  transcription: {enabled: false}
  speech: {enabled: false}
  image: {enabled: false}
  alerting: {enabled: false}
