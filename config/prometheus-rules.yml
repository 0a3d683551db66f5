# Alerting rules for Prometheus. Name this file under rule_files, and call the scrape job "epochcaster".
groups:
  - name: epochcaster
    rules:
      - alert: EpochcasterDown
        expr: up{job="epochcaster"} == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} does not answer" }
      - alert: EpochcasterAlarm
        expr: epochcaster_alarms > 0
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "Node {{ $labels.node }} has {{ $value }} alarms; the operator's page names them" }
      - alert: EpochcasterSourceSilent
        expr: epochcaster_source_age_seconds > 10 and epochcaster_source_connected == 1 unless epochcaster_source_resting == 1
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "Source {{ $labels.source }} is connected but silent" }
      # Leave out spare sources with {source!~"A|B"}.
      - alert: EpochcasterSourceGone
        expr: max by (source) (epochcaster_source_connected + epochcaster_source_resting) == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "Source {{ $labels.source }} is connected to no node" }
      - alert: EpochcasterSourceFailing
        expr: increase(epochcaster_source_failures_total[5m]) > 10
        labels: { severity: warning }
        annotations: { summary: "Connections to source {{ $labels.source }} keep failing" }
      - alert: EpochcasterSourceUnfit
        expr: epochcaster_source_unfit == 1
        labels: { severity: critical }
        annotations: { summary: "Source {{ $labels.source }} cannot be transformed" }
      - alert: EpochcasterUploadDown
        expr: epochcaster_upload_connected == 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Upload {{ $labels.upload }} is not connected" }
      - alert: EpochcasterCorrectionsLate
        expr: histogram_quantile(0.99, rate(epochcaster_delay_seconds_bucket[5m])) > 0.5
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Node {{ $labels.node }} delays corrections by over 0.5 s" }
      - alert: EpochcasterNearlyFull
        expr: epochcaster_connections / epochcaster_connections_limit > 0.9
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Node {{ $labels.node }} is near its limit of connections" }
      - alert: EpochcasterStorageFailing
        expr: epochcaster_journal_failing == 1 or epochcaster_recording_failing == 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "Node {{ $labels.node }} cannot write its journal or its recordings" }
      - alert: EpochcasterBrokerGone
        expr: epochcaster_broker_connected == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "Node {{ $labels.node }} has lost the broker" }
      - alert: EpochcasterAlertsFailing
        expr: epochcaster_alerts_failing > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Node {{ $labels.node }} cannot deliver its own alerts" }
