# A whole stack to try, with no passwords and so with every port on loopback:
#   docker compose -f deploy/compose.yaml up --build
# Live page http://127.0.0.1:9464, Grafana http://127.0.0.1:3000, Prometheus http://127.0.0.1:9090

x-tvopt-stream: &tvopt-stream
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  volumes:
    - ./compose:/etc/tvopt-stream:ro
  depends_on: [mosquitto]
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-simulator: &simulator
  <<: *tvopt-stream
  healthcheck:
    disable: true

services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    volumes:
      - ./mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data
    ports: ["127.0.0.1:1883:1883"]
    restart: unless-stopped

  tvopt-stream:
    <<: *tvopt-stream
    volumes:
      - ./compose:/etc/tvopt-stream:ro
      - state:/var/lib/tvopt-stream
    ports: ["127.0.0.1:9464:9464"]

  simulator-calibration:
    <<: *simulator
    command: [simulate, calibration, --keys, "3", --config, /etc/tvopt-stream/config.toml]

  simulator-batteries:
    <<: *simulator
    command: [simulate, batteries, --config, /etc/tvopt-stream/config.toml]

  simulator-load-sharing:
    <<: *simulator
    command: [simulate, load-sharing, --config, /etc/tvopt-stream/config.toml]

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      # Anyone who reaches it may look, and nobody can log in.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/tvopt-stream.json
    volumes:
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    restart: unless-stopped

volumes:
  mosquitto:
  state:
  prometheus:
