# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 15s

tests:
  - name: lasting overload alerts; a busy node and a short spike do not
    interval: 15s
    input_series:
      - {series: 'fastcontrol_load_requests_per_second{instance="over"}', values: 120x20}
      - {series: 'fastcontrol_capacity_requests_per_second{instance="over"}', values: 100x20}
      - {series: 'fastcontrol_x_ratio{instance="over"}', values: 0.5x20}
      - {series: 'fastcontrol_load_requests_per_second{instance="busy"}', values: 90x10 110 90x9}
      - {series: 'fastcontrol_capacity_requests_per_second{instance="busy"}', values: 100x20}
      - {series: 'fastcontrol_x_ratio{instance="busy"}', values: 0x20}
      - {series: 'fastcontrol_load_requests_per_second{instance="spike"}', values: 80x10 250 80x9}
      - {series: 'fastcontrol_capacity_requests_per_second{instance="spike"}', values: 100x20}
    alert_rule_test:
      - {eval_time: 45s, alertname: FastcontrolOverloaded}
      - {eval_time: 3m30s, alertname: FastcontrolOverloadedAtZero}
      - eval_time: 3m30s
        alertname: FastcontrolOverloaded
        exp_alerts:
          - exp_labels: {instance: over, severity: warning}
            exp_annotations:
              summary: over gets 120% of its capacity
              description: Its /status says why it answers as it does.

  - name: overload at the greedy law's lower wall, until it ends
    interval: 15s
    input_series:
      - {series: 'fastcontrol_load_requests_per_second{instance="ams"}', values: 140x12 50x8}
      - {series: 'fastcontrol_capacity_requests_per_second{instance="ams"}', values: 110x21}
      - {series: 'fastcontrol_x_ratio{instance="ams"}', values: 0.007x21}
    alert_rule_test:
      - {eval_time: 5m, alertname: FastcontrolOverloadedAtZero}
      - eval_time: 2m
        alertname: FastcontrolOverloadedAtZero
        exp_alerts:
          - exp_labels: {instance: ams, severity: critical}
            exp_annotations:
              summary: ams is overloaded and has none of its own users left to shed
              description: Other nodes send this load. Check their law and their control channel.

  - name: silence alerts only where it lasts and there are users
    interval: 15s
    input_series:
      - {series: 'fastcontrol_channel_silent{instance="cut"}', values: 1x20}
      - {series: 'fastcontrol_demand_requests_per_second{instance="cut"}', values: 50x20}
      - {series: 'fastcontrol_channel_silent{instance="idle"}', values: 1x20}
      - {series: 'fastcontrol_demand_requests_per_second{instance="idle"}', values: 0x20}
      - {series: 'fastcontrol_channel_silent{instance="brief"}', values: 0x8 1x4 0x6}
      - {series: 'fastcontrol_demand_requests_per_second{instance="brief"}', values: 50x20}
    alert_rule_test:
      - eval_time: 3m
        alertname: FastcontrolChannelSilent
        exp_alerts:
          - exp_labels: {instance: cut, severity: warning}
            exp_annotations:
              summary: cut steers users but hears no prices
              description: Check that all nodes have the same keys, and that clients carry control traffic.

  - name: a dead node alerts; a restart and another job do not
    interval: 15s
    input_series:
      - {series: 'up{job="fastcontrol",instance="dead"}', values: 1 0x12}
      - {series: 'up{job="fastcontrol",instance="restarted"}', values: 1x6 0 0 1x4}
      - {series: 'up{job="other",instance="other"}', values: 0x12}
    alert_rule_test:
      - eval_time: 2m
        alertname: FastcontrolNodeDown
        exp_alerts:
          - exp_labels: {job: fastcontrol, instance: dead, severity: critical}
            exp_annotations:
              summary: dead does not answer on its admin port
              description: Check that its anycast route is withdrawn.
