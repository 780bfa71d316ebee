# Every alert goes to Slack, and critical ones to PagerDuty too. Keep alertmanager.tmpl beside this
# file. Put Slack's webhook URL and PagerDuty's Events API v2 key in the two files named below.
templates: [alertmanager.tmpl]

route:
  receiver: slack
  # One notification for all the models that fail together. A text field that all of a model's
  # records share is a label of its alerts: name here those that say where a model runs.
  # With the hour in which it began, an old incident cannot keep a new one from paging.
  group_by: [alertname, stream, hour, environment, region, zone, datacenter, service]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h
  routes:
    - { receiver: pagerduty, matchers: [severity = critical], continue: true }
    - { receiver: slack }

receivers:
  - name: slack
    slack_configs:
      - api_url_file: /run/secrets/slack-url
        send_resolved: true
        title: '{{ template "callout.slack.title" . }}'
        fallback: '{{ template "callout.slack.title" . }}'
        text: '{{ template "callout.slack.text" . }}'
        # The title and the text quote records, so neither may be read as markup or as a mention.
        mrkdwn_in: [pretext]
        link_names: false

  - name: pagerduty
    pagerduty_configs:
      - routing_key_file: /run/secrets/pagerduty-key
        description: '{{ template "callout.title" . }}'
        severity: critical
        details:
          firing: '{{ template "callout.lines" .Alerts.Firing }}'
          resolved: '{{ template "callout.lines" .Alerts.Resolved }}'
