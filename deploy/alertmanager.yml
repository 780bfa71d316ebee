# Alertmanager for docker-compose.yml. Alerts show on its web page. To be told of them in Slack or
# PagerDuty, use alertmanager-paging.yml instead.
route:
  receiver: on-call
  # One notification for all the models that fail together. A text field that all of a model's
  # records share is a label of its alerts: name here those that say where a model runs.
  # With the hour in which it began, an old incident cannot keep a new one from paging.
  group_by: [alertname, stream, hour, environment, region, zone, datacenter, service]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h

receivers:
  - name: on-call
