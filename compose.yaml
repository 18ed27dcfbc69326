# Natterjack on one server: ./just env, then docker compose up -d. See docs/deploy.md.
name: natterjack

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local  # it rotates, which the default does not

x-timing: &timing
  interval: 10s
  timeout: 5s
  retries: 3
  start_period: 60s

x-healthy: &healthy
  condition: service_healthy

x-settings: &settings
  type: bind
  source: ${SETTINGS_FILE:-./deploy/compose/natterjack.toml}
  target: /etc/natterjack/natterjack.toml
  read_only: true
  bind: {create_host_path: false}

# Each service gets only the secrets that it uses. These groups of variables are put together below.
x-basics: &basics
  NATTERJACK_CONFIG: /etc/natterjack/natterjack.toml
  NATTERJACK_PORT: "8080"
  NATTERJACK_METRICS_PORT: "9464"
  NATTERJACK_GRACE_SECONDS: "60"
  NATTERJACK_NATS_URL: nats://natterjack:${NATS_PASSWORD:?run ./just env}@nats:4222
  NO_PROXY: &direct seaweedfs,searxng,host.docker.internal,${NO_PROXY:-}
  no_proxy: *direct
  # With no value, a variable is passed on from .env if it is there.
  NATTERJACK_LOG_LEVEL:
  NATTERJACK_TRACING__ENDPOINT:
  OTEL_EXPORTER_OTLP_ENDPOINT:
  OTEL_EXPORTER_OTLP_HEADERS:

x-database: &database
  NATTERJACK_DATABASE_URL: postgresql://natterjack:${POSTGRES_PASSWORD:?run ./just env}@postgres:5432/natterjack

x-searxng: &searxng
  NATTERJACK_SEARCH__SEARXNG_URL: ${SEARXNG_URL-http://searxng:8080}
  NATTERJACK_SEARCH__SEARXNG_OPTIONAL: "true"  # it runs only with the profile `search`

# For a worker that reads .env for keys whose names only the settings know.
x-withheld: &withheld
  NATTERJACK_ADMIN_KEY: ""
  NATTERJACK_SECRET_KEY: ""
  ALERT_TOKEN: ""
  POSTGRES_PASSWORD: ""
  S3_SECRET_KEY: ""
  SEARXNG_SECRET: ""
  GRAFANA_PASSWORD: ""

x-slim: &slim
  <<: *service
  build: {context: ., dockerfile: deploy/Dockerfile, target: slim}
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  volumes: [*settings]
  extra_hosts: ["host.docker.internal:host-gateway"]  # the server itself, where Ollama may run
  stop_grace_period: 75s  # the grace time, and time to hand over what is left
  depends_on:
    migrate: {condition: service_completed_successfully}
    nats: *healthy
    postgres: *healthy
    seaweedfs: *healthy
  healthcheck:
    <<: *timing
    test: [CMD, python, -I, -m, natterjack_cli.healthcheck, "http://127.0.0.1:9464/health/ready"]

x-full: &full
  <<: *slim
  build: {context: ., dockerfile: deploy/Dockerfile, target: full}
  volumes: [*settings, "models:/models"]

x-calls-providers: &calls-providers
  env_file: [.env]
  environment:
    <<: [*basics, *withheld]

x-all-secrets: &all-secrets
  env_file: [.env]
  environment:
    <<: [*basics, *database, *searxng]
    NATTERJACK_ADMIN_KEY: ${NATTERJACK_ADMIN_KEY:?run ./just env}
    NATTERJACK_SECRET_KEY: ${NATTERJACK_SECRET_KEY:?run ./just env}
    NATTERJACK_ALERTS__TOKEN: ${ALERT_TOKEN:?run ./just env}
    NATTERJACK_S3_URL: http://seaweedfs:8333
    NATTERJACK_S3_ACCESS_KEY: natterjack
    NATTERJACK_S3_SECRET_KEY: ${S3_SECRET_KEY:?run ./just env}

services:
  gateway:
    <<: [*slim, *all-secrets]
    command: [gateway]
    ports: ["${PUBLISH:-8080}:8080"]

  chat: {<<: [*full, *calls-providers], command: [worker, chat]}
  transcription: {<<: [*full, *calls-providers], command: [worker, transcription]}
  speech: {<<: [*full, *calls-providers], command: [worker, speech]}
  image: {<<: [*slim, *calls-providers], command: [worker, image]}

  conversion:
    <<: *full
    command: [worker, conversion]
    environment: *basics

  search:
    <<: *slim
    command: [worker, search]
    environment:
      <<: [*basics, *database, *searxng]
      HTTP_PROXY:
      HTTPS_PROXY:

  alerting:
    <<: *slim
    command: [worker, alerting]
    env_file: [.env]
    environment:
      <<: [*basics, *database, *withheld]
      OPENAI_API_KEY: ""
      ANTHROPIC_API_KEY: ""
      GEMINI_API_KEY: ""

  ledger:
    <<: *slim
    command: [worker, ledger]
    environment:
      <<: [*basics, *database]

  migrate:
    <<: [*slim, *all-secrets]
    command: [migrate]
    restart: "no"
    healthcheck: {disable: true}
    depends_on:
      postgres: *healthy
      seaweedfs: *healthy  # backup and restore run in this service too

  nats:
    <<: *service
    image: nats:2.15.1-alpine
    command: [--config, /etc/nats/natterjack.conf, --addr, 0.0.0.0, --port, "4222", --store_dir, /data]
    environment:
      # NATS parses a variable's value, and would take one that starts with a digit for a number.
      QUOTED_PASSWORD: '"${NATS_PASSWORD:?run ./just env}"'
    volumes:
      - ./deploy/compose/nats.conf:/etc/nats/natterjack.conf:ro
      - nats:/data
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -Y, "off", -O, /dev/null, "http://127.0.0.1:8222/healthz"]

  postgres:
    <<: *service
    image: postgres:18.6-trixie
    command: [postgres, -c, max_connections=200]
    environment:
      POSTGRES_USER: natterjack
      POSTGRES_DB: natterjack
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run ./just env}
    shm_size: 256mb
    volumes: ["postgres:/var/lib/postgresql"]
    stop_grace_period: 60s
    healthcheck:
      <<: *timing
      # Over TCP, because the server that runs during the first set-up listens only on its socket.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, natterjack]

  seaweedfs:
    <<: *service
    image: chrislusf/seaweedfs:4.48
    command:
      - server
      - -dir=/data
      # Only S3 checks credentials, so the other parts stay on the container's loopback.
      - -ip=127.0.0.1
      - -ip.bind=127.0.0.1
      - -s3
      - -s3.ip.bind=0.0.0.0
      - -s3.port=8333
      - -s3.port.iceberg=0
      - -s3.port.lance=0
      - -master.peers=none
      - -master.telemetry=false
      - -master.volumePreallocate=false
      - -master.volumeSizeLimitMB=256
      - -volume.max=0
      - -volume.preStopSeconds=0
    environment:
      AWS_ACCESS_KEY_ID: natterjack
      AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?run ./just env}
      WEED_JWT_FILER_SIGNING_KEY: ${S3_SECRET_KEY:?run ./just env}
    volumes: ["seaweedfs:/data"]
    stop_grace_period: 30s
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -Y, "off", -O, /dev/null, "http://127.0.0.1:8333/healthz"]

  searxng:
    <<: *service
    profiles: [search]
    image: searxng/searxng:2026.11.21-c6ee3e9fd
    environment:
      SEARXNG_SECRET: ${SEARXNG_SECRET:?run ./just env}
    volumes:
      - ./deploy/compose/searxng.yml:/etc/searxng/settings.yml:ro
      - searxng:/var/cache/searxng
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -Y, "off", -O, /dev/null, "http://127.0.0.1:8080/healthz"]

  prometheus:
    <<: *service
    profiles: [monitoring]
    image: prom/prometheus:v3.15.0
    volumes:
      - ./deploy/compose/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/helm/natterjack/files/rules.yml:/etc/prometheus/rules.yml:ro
      - prometheus:/prometheus
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -Y, "off", -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  alertmanager:
    <<: *service
    profiles: [monitoring]
    image: prom/alertmanager:v0.34.1
    command: [--config.file=/etc/alertmanager/alertmanager.yml, --storage.path=/alertmanager, --cluster.listen-address=]
    secrets: [alert_token]
    volumes:
      - ./deploy/compose/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -Y, "off", -O, /dev/null, "http://127.0.0.1:9093/-/ready"]

  grafana:
    <<: *service
    profiles: [monitoring]
    image: grafana/grafana:13.2.4
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run ./just env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/natterjack.json
    volumes:
      - ./deploy/compose/grafana-datasource.yml:/etc/grafana/provisioning/datasources/natterjack.yml:ro
      - ./deploy/compose/grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/natterjack.yml:ro
      - ./deploy/helm/natterjack/files/dashboard.json:/etc/grafana/dashboards/natterjack.json:ro
      - grafana:/var/lib/grafana
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -Y, "off", -O, /dev/null, "http://127.0.0.1:3000/api/health"]

secrets:
  alert_token: {environment: ALERT_TOKEN}

volumes:
  alertmanager:
  grafana:
  models:
  nats:
  postgres:
  prometheus:
  searxng:
  seaweedfs:
