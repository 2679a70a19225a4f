# This file runs Orthanc with the plugin, Prometheus and Grafana. See docs/start/containers.md.
name: orthanc-conformance

services:
  orthanc:
    build:
      context: .
      dockerfile: docker/Dockerfile
    restart: unless-stopped
    stop_grace_period: 1m
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment:
      ORTHANC_PASSWORD: ${ORTHANC_PASSWORD:?choose a password for Orthanc and put it in .env}
      TZ: ${TZ:-UTC}
    ports:
      - 127.0.0.1:8042:8042
      - ${DICOM_ADDRESS:-127.0.0.1}:4242:4242
    volumes:
      - orthanc:/var/lib/orthanc
      - ./docker/orthanc.json:/etc/orthanc/orthanc.json:ro
    healthcheck:
      test: [CMD, entrypoint, health]
      interval: 30s
      timeout: 15s
      start_period: 1m

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    secrets: [orthanc_password]
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - prometheus:/prometheus
      - ./monitoring/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./monitoring/alerts.yml:/etc/prometheus/alerts.yml:ro
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 30s
      timeout: 5s
      start_period: 30s

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for Grafana and put it in .env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/orthanc-conformance.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - grafana:/var/lib/grafana
      - ./monitoring/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./monitoring/grafana/dashboards:/etc/grafana/dashboards:ro
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 30s
      timeout: 5s
      start_period: 1m

secrets:
  orthanc_password:
    environment: ORTHANC_PASSWORD

volumes:
  orthanc:
  prometheus:
  grafana:
