apiVersion: 1
providers:
  - name: fastcontrol
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
