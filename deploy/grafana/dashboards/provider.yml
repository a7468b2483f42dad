apiVersion: 1
providers:
  - name: stream-proc
    type: file
    options: {path: /etc/grafana/provisioning/dashboards}
