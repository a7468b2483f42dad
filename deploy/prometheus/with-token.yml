# prometheus.yml, for a service with keys.
global:
  scrape_interval: 2s
  evaluation_interval: 5s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: stream-proc
    static_configs:
      - targets: ["sink:8080"] # it reports for all six stages
    authorization:
      credentials_file: /run/stream-proc/token
