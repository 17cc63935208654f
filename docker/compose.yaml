# The gateway, a virtual plant, Prometheus and Grafana. Every port is published on this machine alone.
x-product: &product
  build:
    context: ..
    dockerfile: docker/Dockerfile
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  setup:
    <<: *product
    entrypoint: [sh, setup.sh]
    healthcheck: {disable: true}
    volumes:
      - ./site.toml:/site/site.toml:ro
      - ./setup.sh:/site/setup.sh:ro
      - data:/site/data
      - certs:/site/certs
      - scrape:/site/scrape

  plant:
    <<: *product
    command: [simulate, site.toml, --host, 0.0.0.0]
    healthcheck: {disable: true}
    restart: unless-stopped
    volumes:
      - ./site.toml:/site/site.toml:ro

  gateway:
    <<: *product
    depends_on:
      setup: {condition: service_completed_successfully}
      plant: {condition: service_started}
    restart: unless-stopped
    stop_grace_period: 60s  # a solve in hand ends, and standby is commanded
    ports: ["127.0.0.1:4840:4840", "127.0.0.1:8480:8480"]
    volumes:
      - ./site.toml:/site/site.toml:ro
      - data:/site/data
      - certs:/site/certs

  prometheus:
    image: prom/prometheus:v3.5.0
    depends_on:
      setup: {condition: service_completed_successfully}
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - scrape:/run/scrape:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    depends_on: [prometheus]
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:  # anyone on this machine may look; there is no account, and so no default password
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/microgrid.json
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  data:
  certs:
  scrape:
  prometheus:
