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
      # With the default, C, pg_trgm would see no letters outside ASCII, and search would miss typos in them.
      localeCType: C.UTF-8
