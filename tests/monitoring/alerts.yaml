# Cases for `promtool test rules`. Each names every alert that fires, so no other may.
rule_files: [../../monitoring/alerts.yaml]
evaluation_interval: 1m
tests:
  - name: loss
    interval: 1m
    input_series:
      - {series: 'up{job="dropsketch"}', values: 1x20}
      - {series: 'dropsketch_packets_total{segment="heavy"}', values: 0+10000x20}
      - {series: 'dropsketch_lost_packets_total{segment="heavy"}', values: 0+3000x20}
      - {series: 'dropsketch_packets_total{segment="light"}', values: 0+10000x20}
      - {series: 'dropsketch_lost_packets_total{segment="light"}', values: 0+20x20}
      - {series: 'dropsketch_packets_total{segment="clean"}', values: 0+10000x20}
      - {series: 'dropsketch_lost_packets_total{segment="clean"}', values: 0x20}
      - {series: 'dropsketch_packets_total{segment="idle"}', values: 0x20}
      - {series: 'dropsketch_lost_packets_total{segment="idle"}', values: 0x20}
    alert_rule_test:
      - eval_time: 3m
        alertname: DropsketchHeavyLoss
        exp_alerts:
          - exp_labels: {segment: heavy, severity: critical}
            exp_annotations: {summary: heavy loses 30% of its packets.}
    promql_expr_test:
      - expr: &firing sum by (alertname, segment, switch) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="DropsketchHeavyLoss", segment="heavy"}', value: 1}
          - {labels: '{alertname="DropsketchLoss", segment="heavy"}', value: 1}
          - {labels: '{alertname="DropsketchLoss", segment="light"}', value: 1}

  - name: drops in hosts
    interval: 20s
    input_series:
      - {series: 'up{job="dropsketch"}', values: 1x45}
      # The receiver drops every packet for 80 seconds.
      - {series: 'dropsketch_packets_total{segment="firewalled"}', values: 0+1000x45}
      - {series: 'dropsketch_dropped_outside_packets_total{segment="firewalled", place="before"}', values: 0x45}
      - {series: 'dropsketch_dropped_outside_packets_total{segment="firewalled", place="after"}', values: 0x14 1000+1000x3 4000x26}
      # The sender drops every packet, so none enters.
      - {series: 'dropsketch_packets_total{segment="muzzled"}', values: 0x45}
      - {series: 'dropsketch_dropped_outside_packets_total{segment="muzzled", place="before"}', values: 0+50x45}
      - {series: 'dropsketch_dropped_outside_packets_total{segment="muzzled", place="after"}', values: 0x45}
      - {series: 'dropsketch_packets_total{segment="stray"}', values: 0+1000x45}
      - {series: 'dropsketch_dropped_outside_packets_total{segment="stray", place="before"}', values: 0x45}
      - {series: 'dropsketch_dropped_outside_packets_total{segment="stray", place="after"}', values: 0+1x45}
      - {series: 'dropsketch_packets_total{segment="meant"}', values: 0+1000x45}
      - {series: 'dropsketch_dropped_outside_packets_total{segment="meant", place="before"}', values: 0x45}
      - {series: 'dropsketch_dropped_outside_packets_total{segment="meant", place="after"}', values: 0x45}
      - {series: 'dropsketch_host_dropped_packets_total{segment="meant", host="b", place="after", cause="firewall", expected="true"}', values: 0+1000x45}
      - {series: 'dropsketch_packets_total{segment="idle"}', values: 0x45}
      - {series: 'dropsketch_dropped_outside_packets_total{segment="idle", place="before"}', values: 0x45}
      - {series: 'dropsketch_dropped_outside_packets_total{segment="idle", place="after"}', values: 0x45}
    alert_rule_test:
      - eval_time: 14m
        alertname: DropsketchHostDrops
        exp_alerts:
          - exp_labels: {segment: muzzled, severity: warning}
            exp_annotations: {summary: A host drops 100% of the packets of muzzled outside its taps. The page gives the cause.}
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="DropsketchHostDrops", segment="firewalled"}', value: 1}
          - {labels: '{alertname="DropsketchHostDrops", segment="muzzled"}', value: 1}

  - name: silence
    interval: 1m
    input_series:
      - {series: 'up{job="dropsketch", instance="alive"}', values: 1x10}
      - {series: 'up{job="dropsketch", instance="dead"}', values: 1 1 0x8}
      - {series: 'dropsketch_last_report_timestamp_seconds{segment="read"}', values: -2+60x10}
      - {series: 'dropsketch_last_report_timestamp_seconds{segment="stuck"}', values: 0 60x9}
      - {series: 'dropsketch_tap_up{switch="s1", tap="A"}', values: 1x4 0 1x4}
      - {series: 'dropsketch_tap_up{switch="s2", tap="B"}', values: 1x10}
      - {series: 'dropsketch_tap_up{switch="s2", tap="C"}', values: 1 0x9}
      - {series: 'dropsketch_gaps_total{segment="read"}', values: 3x10}
      - {series: 'dropsketch_gaps_total{segment="restarted"}', values: 0 0 2x8}
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="DropsketchDown"}', value: 1}
          - {labels: '{alertname="DropsketchSilent", segment="stuck"}', value: 1}
          - {labels: '{alertname="DropsketchTapDown", switch="s2"}', value: 1}
          - {labels: '{alertname="DropsketchGap", segment="restarted"}', value: 1}

  - name: never scraped
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x5}
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="DropsketchDown"}', value: 1}

  - name: doubts
    interval: 1m
    input_series:
      - {series: 'up{job="dropsketch"}', values: 1x20}
      - {series: 'dropsketch_segment_state{segment="zeroed", state="colour_lost"}', values: 1x13 0x6}
      - {series: 'dropsketch_segment_state{segment="policed", state="colour_matters"}', values: 1x20}
      - {series: 'dropsketch_segment_state{segment="fine", state="colour_lost"}', values: 0x20}
      - {series: 'dropsketch_segment_state{segment="fine", state="overloaded"}', values: 0x9 1 0x9}
      - {series: 'dropsketch_segment_state{segment="flooded", state="sampled"}', values: 1x20}
      - {series: 'dropsketch_segment_state{segment="masked", state="renamed"}', values: 0 1 0 1 0 1 0 1 0 1 0 1 0 1 0 1}
      - {series: 'dropsketch_segment_state{segment="fine", state="renamed"}', values: 0x11 1 0x7}
      - {series: 'dropsketch_segment_state{segment="bloated", state="delayed"}', values: 1x20}
      - {series: 'dropsketch_segment_state{segment="fine", state="delayed"}', values: 0x9 1 1 0x8}
      - {series: 'dropsketch_gained_packets_total{segment="leaky"}', values: 0+5x20}
      - {series: 'dropsketch_gained_packets_total{segment="fine"}', values: 0x11 1x8}
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="DropsketchColour", segment="zeroed"}', value: 1}
          - {labels: '{alertname="DropsketchColour", segment="policed"}', value: 1}
          - {labels: '{alertname="DropsketchGains", segment="leaky"}', value: 1}
          - {labels: '{alertname="DropsketchRenamed", segment="masked"}', value: 1}
          - {labels: '{alertname="DropsketchDelayed", segment="bloated"}', value: 1}
          - {labels: '{alertname="DropsketchOverloaded", segment="flooded"}', value: 1}
