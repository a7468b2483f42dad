# `docker compose up`, then the page is on http://127.0.0.1:8080 and the dashboard on http://127.0.0.1:3000.
# Settings, a road map and a terrain model go in deploy/settings. docs/deployment.md says how to put a real front end
# in the simulator's place.

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-radar: &radar
  <<: *confined
  image: stream-proc:local
  init: true
  environment:
    STREAM_PROC_NETWORK__PULSES: tcp://compress:5550
    STREAM_PROC_NETWORK__WALK: tcp://walk:5551
    STREAM_PROC_NETWORK__DBS: tcp://dbs:5552
    STREAM_PROC_NETWORK__MTI: tcp://mti:5553
    STREAM_PROC_NETWORK__LOCATE: tcp://locate:5554
    STREAM_PROC_NETWORK__SINK: tcp://sink:5555
    STREAM_PROC_NETWORK__HTTP_HOST: sink
    STREAM_PROC_NETWORK__BIND_HOST: 0.0.0.0
    # This network is the project's own, and its ports are published on loopback only.
    STREAM_PROC_ACCESS__ALLOW_INSECURE: "true"
    STREAM_PROC_OUTPUT__FOLDER: /data
    STREAM_PROC_LOG__FORMAT: json
  volumes:
    # Without nocopy, making any one container again copies root's mode 0755 onto the volume, and shuts the stages out.
    - shm:/dev/shm:nocopy
    - numba-cache:/var/cache/numba
    - &settings ${SETTINGS_FOLDER:-./deploy/settings}:/settings:ro

# The first start compiles the kernels.
x-health: &health {interval: 30s, timeout: 10s, retries: 2, start_period: 5m}

services:
  compress:
    <<: *radar
    build: . # the one image, for every service above Prometheus
    command: [stream-proc, stage, compress, --config, /settings/settings.toml]
    healthcheck: {<<: *health, test: [CMD, stream-proc, health, compress]}
    ports: ["127.0.0.1:5550:5550"]

  walk:
    <<: *radar
    command: [stream-proc, stage, walk, --config, /settings/settings.toml]
    healthcheck: {<<: *health, test: [CMD, stream-proc, health, walk]}

  dbs:
    <<: *radar
    command: [stream-proc, stage, dbs, --config, /settings/settings.toml]
    healthcheck: {<<: *health, test: [CMD, stream-proc, health, dbs]}

  mti:
    <<: *radar
    command: [stream-proc, stage, mti, --config, /settings/settings.toml]
    healthcheck: {<<: *health, test: [CMD, stream-proc, health, mti]}

  locate:
    <<: *radar
    command: [stream-proc, stage, locate, --config, /settings/settings.toml]
    healthcheck: {<<: *health, test: [CMD, stream-proc, health, locate]}

  sink:
    <<: *radar
    command: [stream-proc, stage, sink, --config, /settings/settings.toml]
    healthcheck: {<<: *health, test: [CMD, stream-proc, health, sink]}
    ports: ["127.0.0.1:5560:5560", "127.0.0.1:8080:8080"]
    volumes: ["results:/data", *settings]

  simulator:
    <<: *radar
    command: [sim-radar, serve]

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.size=1GB
    healthcheck: {<<: *health, test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/healthy"]}
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.1
    environment:
      # Anyone may look and nobody can log in, so there is no default password to forget.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/stream-proc.json
    healthcheck: {<<: *health, test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  results:
  numba-cache:
  prometheus:
  grafana:
  # One /dev/shm for all. Unlike a shared IPC namespace, it belongs to no container, so any of them may restart.
  shm:
    # 512 MiB in pages of 4 KiB, since Podman 4.3 takes `size` for a disk quota, and refuses it.
    driver_opts: {type: tmpfs, device: tmpfs, o: "nr_blocks=131072,mode=1777"}
