global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The alert ConformanceDown depends on the name of this job.
  - job_name: orthanc-conformance
    metrics_path: /conformance/metrics
    basic_auth:
      username: admin
      password_file: /run/secrets/orthanc_password
    static_configs:
      - targets: ["orthanc:8042"]
