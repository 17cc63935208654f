apiVersion: 1
providers:
  - name: microgrid-gateway
    type: file
    options: {path: /etc/grafana/dashboards}
