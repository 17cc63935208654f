global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: microgrid-gateway
    basic_auth:
      username: prometheus
      password_file: /run/scrape/password
    static_configs:
      - targets: ["gateway:8480"]
