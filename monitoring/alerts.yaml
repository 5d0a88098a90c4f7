# Prometheus alert rules for `dropsketch watch --listen`, scraped as the job "dropsketch".
# docs/page.md explains them. The times suit epochs of up to five seconds.
groups:
  - name: dropsketch
    rules:
      - record: segment:dropsketch_loss:ratio_rate5m
        expr: >
          sum by (segment) (rate(dropsketch_lost_packets_total[5m]))
          / sum by (segment) (rate(dropsketch_packets_total[5m]))
      # Packets that were dropped before the first tap never entered, so they are added to those that did.
      - record: segment:dropsketch_dropped_outside:ratio_rate5m
        expr: >
          sum by (segment) (rate(dropsketch_dropped_outside_packets_total[5m]))
          / (sum by (segment) (rate(dropsketch_packets_total[5m]))
          + sum by (segment) (rate(dropsketch_dropped_outside_packets_total{place="before"}[5m])))

      # Loss.
      - alert: DropsketchHeavyLoss
        expr: segment:dropsketch_loss:ratio_rate5m >= 0.01
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.segment }} loses {{ $value | humanizePercentage }} of its packets."
      - alert: DropsketchLoss
        expr: segment:dropsketch_loss:ratio_rate5m >= 0.001
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.segment }} loses {{ $value | humanizePercentage }} of its packets."
      - alert: DropsketchHostDrops
        expr: clamp_max(segment:dropsketch_dropped_outside:ratio_rate5m, 1) >= 0.01
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A host drops {{ $value | humanizePercentage }} of the packets of {{ $labels.segment }} outside its taps. The page gives the cause."

      # Silence, which must not pass for health.
      - alert: DropsketchDown
        expr: up{job="dropsketch"} == 0 or absent(up{job="dropsketch"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A dropsketch collector does not answer, so its segments are not watched."
      - alert: DropsketchSilent
        expr: >
          max by (segment) (timestamp(dropsketch_last_report_timestamp_seconds)
          - dropsketch_last_report_timestamp_seconds) > 30
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.segment }} is not being measured. The page gives the cause."
      - alert: DropsketchTapDown
        expr: max by (switch) (1 - dropsketch_tap_up) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "A tap on {{ $labels.switch }} cannot be read, or has a fault."
      - alert: DropsketchGap
        expr: sum by (segment) (increase(dropsketch_gaps_total[10m])) > 0
        labels: {severity: info}
        annotations:
          summary: "Some of the loss of {{ $labels.segment }} will never be known, as after a switch restarts."

      # Figures that cannot be taken as they are.
      - alert: DropsketchColour
        expr: >
          max by (segment, state)
          (max_over_time(dropsketch_segment_state{state=~"colour_lost|colour_matters"}[5m])) == 1
        labels: {severity: warning}
        annotations:
          summary: "The path of {{ $labels.segment }} rewrites the colour bit or acts on it. Pick another colour."
      - alert: DropsketchGains
        expr: sum by (segment) (rate(dropsketch_gained_packets_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Packets leave {{ $labels.segment }} that never entered it. Run dropsketch check."
      - alert: DropsketchRenamed
        expr: max by (segment) (max_over_time(dropsketch_segment_state{state="renamed"}[5m])) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "NAT, a tunnel or fragmentation hides some flows of {{ $labels.segment }}. Run dropsketch check."
      - alert: DropsketchDelayed
        expr: avg by (segment) (avg_over_time(dropsketch_segment_state{state="delayed"}[10m])) > 0.5
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "The reports of {{ $labels.segment }} are late, because they wait for packets that may be in a queue."
      - alert: DropsketchOverloaded
        expr: >
          sum by (segment)
          (avg_over_time(dropsketch_segment_state{state=~"overloaded|sampled"}[10m])) > 0.5
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.segment }} has too many victims to list. Its total is still exact."
