# For `promtool test rules`: each sample rule fires for a sick worker, and none for a healthy one.
rule_files:
  - ../../../deploy/prometheus-rules.yml

tests:
  - name: sick
    interval: 1m
    input_series:
      - {series: 'up{job="stream-callout"}', values: 0x20}
      - {series: stream_callout_ready, values: 0x20}
      - {series: stream_callout_lag_records, values: 20000+100x20}
      - {series: 'stream_callout_input_offset{topic="stopped"}', values: 0+9x10 90x11}
      - {series: 'stream_callout_input_offset{topic="flowing",partition="0"}', values: 0+9x20}
      - {series: 'stream_callout_input_offset{topic="flowing",partition="1"}', values: 0+9x10 90x11}
      - {series: 'stream_callout_latency_seconds_bucket{le="5"}', values: 0+90x20}
      - {series: 'stream_callout_latency_seconds_bucket{le="10"}', values: 0+100x20}
      - {series: 'stream_callout_latency_seconds_bucket{le="+Inf"}', values: 0+100x20}
      - {series: stream_callout_records_total, values: 0x20}
      - {series: stream_callout_rejected_records_total, values: 0+20x20}
      - {series: 'stream_callout_notices_dropped_total{receiver="webhook"}', values: 0+1x20}
      - {series: 'stream_callout_notices_queued{receiver="alertmanager"}', values: 3x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="StreamCalloutDown"}', value: 1}
          - {labels: '{alertname="StreamCalloutNotReady"}', value: 1}
          - {labels: '{alertname="StreamCalloutFallingBehind"}', value: 1}
          - {labels: '{alertname="StreamCalloutInputStopped"}', value: 1}
          - {labels: '{alertname="StreamCalloutPartitionStopped"}', value: 1}
          - {labels: '{alertname="StreamCalloutSlow"}', value: 1}
          - {labels: '{alertname="StreamCalloutRejectingRecords"}', value: 1}
          - {labels: '{alertname="StreamCalloutAlertsUndelivered"}', value: 2}

  - name: healthy, and catching up
    interval: 1m
    input_series:
      - {series: 'up{job="stream-callout"}', values: 1x20}
      - {series: stream_callout_ready, values: 0 0 1x18}
      - {series: stream_callout_lag_records, values: 900000-10000x20}
      - {series: 'stream_callout_input_offset{partition="0"}', values: 0+9x20}
      - {series: 'stream_callout_input_offset{partition="1"}', values: 0x20}
      - {series: 'stream_callout_latency_seconds_bucket{le="5"}', values: 0+100x20}
      - {series: 'stream_callout_latency_seconds_bucket{le="+Inf"}', values: 0+100x20}
      - {series: stream_callout_records_total, values: 0+1000x20}
      - {series: stream_callout_rejected_records_total, values: 0+1x20}
      - {series: stream_callout_notices_dropped_total, values: 0x20}
      - {series: stream_callout_notices_queued, values: 0x17 1 0 1}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 20m
        exp_samples: []
