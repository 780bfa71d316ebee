# Sample rules on the health of the workers. Outliers need no rule: the workers send those
# alerts to Alertmanager themselves, with their explanations.
groups:
  - name: stream-callout
    rules:
      - alert: StreamCalloutDown
        expr: up{job="stream-callout"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Worker {{ $labels.instance }} does not answer.

      - alert: StreamCalloutNotReady
        expr: stream_callout_ready == 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Worker {{ $labels.instance }} has not been ready for 10 minutes.

      - alert: StreamCalloutFallingBehind
        expr: stream_callout_lag_records > 10000 and deriv(stream_callout_lag_records[5m]) >= 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Partition {{ $labels.partition }} of {{ $labels.topic }} is not catching up.

      # A worker tells of one series that stops while others go on. It cannot when all stop, since it
      # goes by the records' own time. Lengthen the range for an input that has quiet hours.
      - alert: StreamCalloutInputStopped
        expr: sum by (job, topic) (changes(stream_callout_input_offset[5m])) == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: No record of {{ $labels.topic }} has been judged for 10 minutes.

      # Nor can it when the series is alone in its partition. This is for one that was busy.
      - alert: StreamCalloutPartitionStopped
        expr: >
          sum by (job, topic, partition) (changes(stream_callout_input_offset[5m])) == 0
          and sum by (job, topic, partition) (changes(stream_callout_input_offset[1h])) >= 10
          and on (job, topic) sum by (job, topic) (changes(stream_callout_input_offset[5m])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Partition {{ $labels.partition }} of {{ $labels.topic }} has been silent for 10 minutes.

      - alert: StreamCalloutSlow
        expr: histogram_quantile(0.99, rate(stream_callout_latency_seconds_bucket[5m])) > 5
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Worker {{ $labels.instance }} takes over 5 s to commit a batch.

      - alert: StreamCalloutRejectingRecords
        expr: >
          rate(stream_callout_rejected_records_total[5m])
          > 0.01 * rate(stream_callout_records_total[5m])
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Worker {{ $labels.instance }} rejects over 1% of its records.

      - alert: StreamCalloutAlertsUndelivered
        expr: >
          increase(stream_callout_notices_dropped_total[10m]) > 0
          or min_over_time(stream_callout_notices_queued[5m]) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Alerts from {{ $labels.instance }} are not reaching the {{ $labels.receiver }}.
