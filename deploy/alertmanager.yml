# Alertmanager for docker-compose.yml. Alerts show on its web page; to be told of them, add
# slack_configs, pagerduty_configs, email_configs or the like to the receiver.
route:
  receiver: on-call
  # One notification for all the outliers of a model, however many there are.
  group_by: [alertname, stream, model]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h

receivers:
  - name: on-call
