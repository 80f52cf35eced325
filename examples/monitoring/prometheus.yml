global:
  scrape_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: peeredge
    static_configs:
      # Caddy's admin endpoint. For `caddy peeredge proxy` and the .deb, write localhost:2020.
      - targets: ["localhost:2019"]
