# Scrapes `wavegrid serve` on this machine. With --workers N, list N ports from 9464 up.
global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: wavegrid
    static_configs:
      - targets: ["127.0.0.1:9464"]
  # The corridors' figures, from `wavegrid dashboard`.
  - job_name: corridors
    static_configs:
      - targets: ["127.0.0.1:8050"]
