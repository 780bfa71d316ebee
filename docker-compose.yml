# A whole stack to try on one machine: docker compose up --build
# Kafka is on 127.0.0.1:9092, Prometheus on :9090, Alertmanager on :9093 and Grafana on :3000.
services:
  kafka:
    image: apache/kafka:4.1.1
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:19093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:19093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    healthcheck:
      test: /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 --list
      interval: 10s
      timeout: 20s
      retries: 12

  input-topic:
    image: apache/kafka:4.1.1
    entrypoint: /opt/kafka/bin/kafka-topics.sh
    command: --bootstrap-server kafka:19092 --create --if-not-exists --topic readings --partitions 3
    depends_on:
      kafka: {condition: service_healthy}

  worker:
    build: &image
      context: .
      dockerfile: deploy/Dockerfile
    environment:
      STREAM_CALLOUT_BROKERS: kafka:19092
      STREAM_CALLOUT_INPUT: readings
      STREAM_CALLOUT_OUTPUT: outliers
      STREAM_CALLOUT_GROUP: callout
      STREAM_CALLOUT_MODEL_PER: key
      STREAM_CALLOUT_METRICS_HOST: 0.0.0.0
      STREAM_CALLOUT_METRICS_PORT: 9464
      STREAM_CALLOUT_ALERTMANAGER: http://alertmanager:9093
    restart: unless-stopped
    stop_grace_period: 60s
    depends_on:
      input-topic: {condition: service_completed_successfully}

  producer:
    build: *image
    entrypoint: [python, /sample_producer.py]
    command: [--brokers, "kafka:19092", --topic, readings]
    init: true
    volumes: ["./deploy/sample_producer.py:/sample_producer.py:ro"]
    depends_on:
      input-topic: {condition: service_completed_successfully}

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/prometheus-rules.yml:/etc/prometheus/prometheus-rules.yml:ro

  alertmanager:
    image: prom/alertmanager:v0.28.1
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./deploy/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - ./deploy/alertmanager.tmpl:/etc/alertmanager/alertmanager.tmpl:ro

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true" # As a viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/stream-callout.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]
