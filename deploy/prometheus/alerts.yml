# The gauges of load and demand cover one tick, so the rules average them. Scrape every 15 s or
# more often, in a job named fastcontrol.
groups:
  - name: fastcontrol
    rules:
      - alert: FastcontrolOverloaded
        expr: >-
          avg_over_time(fastcontrol_load_requests_per_second[1m])
          / fastcontrol_capacity_requests_per_second > 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} gets {{ $value | humanizePercentage }} of its capacity"
          description: Its /status says why it answers as it does.

      - alert: FastcontrolOverloadedAtZero
        expr: >-
          avg_over_time(fastcontrol_load_requests_per_second[1m])
          / fastcontrol_capacity_requests_per_second > 1
          and avg_over_time(fastcontrol_x_ratio[1m]) < 0.02
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} is overloaded and has none of its own users left to shed"
          description: Other nodes send this load. Check their law and their control channel.

      - alert: FastcontrolChannelSilent
        expr: >-
          fastcontrol_channel_silent == 1
          and avg_over_time(fastcontrol_demand_requests_per_second[1m]) > 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} steers users but hears no prices"
          description: Check that all nodes have the same keys, and that clients carry control traffic.

      - alert: FastcontrolNodeDown
        expr: up{job="fastcontrol"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer on its admin port"
          description: Check that its anycast route is withdrawn.
