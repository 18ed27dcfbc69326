# Puts Grafana on the server's loopback. Copy it to compose.override.yaml, or name it with -f.
services:
  grafana:
    ports: ["127.0.0.1:3000:3000"]
