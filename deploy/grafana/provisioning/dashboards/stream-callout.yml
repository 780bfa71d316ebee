apiVersion: 1
providers:
  - name: stream-callout
    type: file
    options:
      path: /etc/grafana/dashboards
