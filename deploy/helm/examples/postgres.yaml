# A cluster for the CloudNativePG operator, which writes the address to the Secret postgres-app, under `uri`.
apiVersion: postgresql.cnpg.io/v1
kind: Cluster
metadata:
  name: postgres
spec:
  instances: 2
  storage:
    size: 50Gi
  postgresql:
    parameters:
      max_connections: "400"
  bootstrap:
    initdb:
      database: natterjack
      owner: natterjack
      # With the default, C, search would not fold the case of letters outside ASCII.
      localeCType: C.UTF-8
