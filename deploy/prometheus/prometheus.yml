# For the compose file's monitoring profile, whose container writes the list of nodes as it starts.
# For real nodes, list their admin ports under static_configs.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: fastcontrol
    file_sd_configs:
      - files: [/tmp/targets.yml]
