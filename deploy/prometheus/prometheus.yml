global:
  scrape_interval: 15s
  evaluation_interval: 1m

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: tvopt-stream # TvoptDown looks for this name
    static_configs:
      # The compose service. Beside a systemd unit, write 127.0.0.1:9464.
      - targets: ["tvopt-stream:9464"]
