# Encrypts every link, and puts the page, the API and the metrics behind a token. See docs/deployment.md.
#   docker compose build
#   docker compose -f docker-compose.yml -f deploy/compose.keys.yml up

x-keyed: &keyed
  environment:
    STREAM_PROC_ACCESS__KEYS: /keys
    STREAM_PROC_ACCESS__ALLOW_INSECURE: "false"
  volumes: ["keys:/keys:ro"]
  depends_on:
    keys: {condition: service_completed_successfully}

services:
  # Makes the keys at the first start, and never replaces them. Prometheus gets a copy of the token alone.
  keys:
    image: stream-proc:local
    command: [sh, -c, "stream-proc keys /keys && install --mode 0444 /keys/token /data/token"]
    read_only: true
    cap_drop: [ALL]
    network_mode: none
    volumes: ["keys:/keys", "token:/data"]

  simulator: *keyed
  compress: *keyed
  walk: *keyed
  dbs: *keyed
  mti: *keyed
  locate: *keyed
  sink: *keyed

  prometheus:
    command:
      - --config.file=/etc/prometheus/with-token.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.size=1GB
    volumes: ["token:/run/stream-proc:ro"]

volumes:
  keys:
  token:
