apiVersion: 1
providers:
  - name: orthanc-conformance
    type: file
    options:
      path: /etc/grafana/dashboards
