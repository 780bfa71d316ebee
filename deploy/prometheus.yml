# Prometheus for docker-compose.yml.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - prometheus-rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: stream-callout
    static_configs:
      - targets: ["worker:9464"]
