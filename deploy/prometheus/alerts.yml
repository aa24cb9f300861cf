# docs/how-to/operations.md says what to do on each. The workers' job must be named wavegrid.
groups:
  - name: wavegrid
    rules:
      - alert: WavegridDown
        expr: up{job="wavegrid"} == 0 or absent(up{job="wavegrid"})
        for: 2m
        labels: {severity: critical}
        annotations: {summary: A worker does not answer.}
      - alert: WavegridNotReady
        expr: wavegrid_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "A worker has no broker, no place in its group, or a partition held up."}
      - alert: WavegridPartitionStalled
        expr: wavegrid_stalled_partitions > 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "A partition is held up: {{ $labels.reason }}."}
      - alert: WavegridMapsLate
        expr: wavegrid_map_age_seconds > 15
        for: 1m
        labels: {severity: critical}
        annotations: {summary: A segment's newest map has expired.}
      - alert: WavegridFeedSilent
        expr: >
          sum by (job) (wavegrid_segments{status="live"}) == 0
          and sum by (job) (wavegrid_segments) > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: No segment has a recent probe.}
      - alert: WavegridFeedLate
        # The default stale_after_s
        expr: wavegrid_feed_delay_seconds > 60
        for: 10m
        labels: {severity: warning}
        annotations: {summary: A segment's probes arrive over a minute after their time.}
      - alert: WavegridFeedClockFast
        expr: wavegrid_clock_offset_seconds > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: A segment's probes are dated after their arrival.}
      - alert: WavegridFeedWrongUnit
        expr: wavegrid_wrong_unit_segments > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "A feed's speeds seem to be in {{ $labels.unit }}, not km/h."}
      - alert: WavegridAccuracyPoor
        expr: wavegrid_accuracy_problem_segments > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "A segment measures its accuracy as poor: {{ $labels.problem }}."}
      - alert: WavegridInputLost
        # It is counted as a worker starts, often before the first scrape, which shows no increase.
        expr: >
          increase(wavegrid_lost_records_total[15m]) > 0
          or (wavegrid_lost_records_total > 0 and on (job, instance)
          time() - process_start_time_seconds < 900)
        labels: {severity: warning}
        annotations: {summary: Retention deleted records before they were read.}
      - alert: WavegridRegistryAway
        expr: wavegrid_registry_away == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: Input waits for the schema registry.}
      - alert: WavegridOverloaded
        expr: wavegrid_behind_seconds > 30
        for: 5m
        labels: {severity: warning}
        annotations: {summary: A worker cannot keep up with its input.}
      - alert: WavegridShedding
        expr: sum without (outcome) (rate(wavegrid_ticks_total{outcome!="full"}[2m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: A worker keeps shedding or skipping ticks.}
      - alert: WavegridRejecting
        expr: >
          sum by (job) (rate(wavegrid_rejected_total{unit="probe"}[5m]))
          > 0.05 * sum by (job) (rate(wavegrid_probes_total[5m]))
          or sum by (job) (rate(wavegrid_rejected_total{unit="record"}[5m]))
          > 0.05 * sum by (job) (rate(wavegrid_records_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations: {summary: Over 5% of the input is rejected.}
      - alert: WavegridReconnecting
        expr: increase(wavegrid_reconnects_total[15m]) > 3
        labels: {severity: warning}
        annotations: {summary: A worker keeps losing its broker or its group.}
      - alert: WavegridColdStarts
        expr: >
          increase(wavegrid_restarts_total[15m]) > 0
          or increase(wavegrid_checkpoints_set_aside_total[15m]) > 0
          or (wavegrid_checkpoints_set_aside_total > 0 and on (job, instance)
          time() - process_start_time_seconds < 900)
        labels: {severity: warning}
        annotations: {summary: A segment had to start cold.}
