# Kafka, the service, a simulated feed and the dashboard, published on loopback only:
#   docker compose -f deploy/compose.yaml up --build
# The dashboard is then at http://localhost:8050, and Kafka at localhost:9092.

x-wavegrid: &wavegrid
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  volumes:
    - ./config/compose.toml:/etc/wavegrid/wavegrid.toml:ro
  depends_on:
    kafka:
      condition: service_healthy
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  restart: unless-stopped
  stop_grace_period: 30s

services:
  kafka:
    image: apache/kafka:4.3.1
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://localhost:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 20s
      retries: 12

  serve:
    <<: *wavegrid
    command: [serve, --config, /etc/wavegrid/wavegrid.toml]
    ports: ["127.0.0.1:9464:9464"]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as web; web.urlopen("http://127.0.0.1:9464/readyz", timeout=5)
      interval: 10s
      start_period: 30s

  feed:
    <<: *wavegrid
    command: [simulate, --config, /etc/wavegrid/wavegrid.toml, --faults]

  dashboard:
    <<: *wavegrid
    command: [dashboard, --config, /etc/wavegrid/wavegrid.toml, --host, 0.0.0.0, --port, "8050"]
    ports: ["127.0.0.1:8050:8050"]
