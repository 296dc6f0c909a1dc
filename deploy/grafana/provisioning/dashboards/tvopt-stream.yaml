apiVersion: 1
providers:
  - name: tvopt-stream
    type: file
    options:
      path: /etc/grafana/dashboards
