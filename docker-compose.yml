# A cluster under steady traffic, to look at: docker compose up --build
# docs/operations.md#containers says where. Every port is published on loopback only.

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-larder: &larder
  <<: *confined
  build: {context: ., dockerfile: deploy/Dockerfile, target: larder}
  read_only: true

x-node: &node
  <<: *larder
  # The default limits.drain_timeout, and time to close the store.
  stop_grace_period: 45s
  depends_on:
    secrets: {condition: service_completed_successfully}
    etcd: {condition: service_started}
    origin: {condition: service_started}

services:
  # Draws the admin token and the cluster's secret, once.
  secrets:
    <<: *larder
    restart: "no"
    user: "0"
    working_dir: /
    network_mode: none
    healthcheck: {disable: true}
    entrypoint: [sh, -ec]
    command:
      - for file in /run/secrets/admin_token /run/secrets/cluster_secret;
        do test -s $$file || openssl rand -hex 32 >$$file; done
    volumes: ["secrets:/run/secrets"]

  origin:
    <<: *larder
    command: [origin, --listen, ":8000", --delay, 20ms]
    healthcheck: {disable: true}

  etcd:
    <<: *confined
    build: {context: ., dockerfile: deploy/Dockerfile, target: etcd}
    read_only: true
    command:
      - --data-dir=/var/lib/etcd/larder
      - --listen-client-urls=http://0.0.0.0:2379
      - --advertise-client-urls=http://etcd:2379
      - --auto-compaction-retention=1h
    volumes: ["etcd:/var/lib/etcd"]

  node1:
    <<: *node
    command: [serve, --config, /etc/larder/larder.yaml, --cluster-self, "node1:8080"]
    ports: ["127.0.0.1:8081:8080", "127.0.0.1:9181:9180"]
    volumes: ["./deploy/compose:/etc/larder:ro", "secrets:/run/secrets:ro", "store1:/var/cache/larder"]

  node2:
    <<: *node
    command: [serve, --config, /etc/larder/larder.yaml, --cluster-self, "node2:8080"]
    ports: ["127.0.0.1:8082:8080", "127.0.0.1:9182:9180"]
    volumes: ["./deploy/compose:/etc/larder:ro", "secrets:/run/secrets:ro", "store2:/var/cache/larder"]

  node3:
    <<: *node
    command: [serve, --config, /etc/larder/larder.yaml, --cluster-self, "node3:8080"]
    ports: ["127.0.0.1:8083:8080", "127.0.0.1:9183:9180"]
    volumes: ["./deploy/compose:/etc/larder:ro", "secrets:/run/secrets:ro", "store3:/var/cache/larder"]

  # A hundred requests a second for a day, spread over the nodes. It checks every byte.
  replay:
    <<: *larder
    restart: "no"
    healthcheck: {disable: true}
    command:
      - replay
      - generate:zipf:requests=8640000,objects=50000,rate=100,max-size=4MiB
      - --send-size
      - --speed=1
      - --host=site.example
      - --target=http://node1:8080,http://node2:8080,http://node3:8080
    depends_on:
      node1: {condition: service_healthy}
      node2: {condition: service_healthy}
      node3: {condition: service_healthy}

  prometheus:
    <<: *confined
    image: prom/prometheus:v2.53.0
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus]
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "secrets:/run/secrets:ro", "prometheus:/prometheus"]
    depends_on:
      secrets: {condition: service_completed_successfully}

  # Anyone on this machine may look, and there is no account to log in to.
  grafana:
    <<: *confined
    image: grafana/grafana:11.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/larder.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on:
      prometheus: {condition: service_started}

volumes: {secrets: {}, etcd: {}, store1: {}, store2: {}, store3: {}, prometheus: {}}
