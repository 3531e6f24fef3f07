# For the nodes of docker-compose.yml. Elsewhere, change the targets and the token's file.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts and the Grafana dashboard find the nodes by this name.
  - job_name: larder
    authorization:
      credentials_file: /run/secrets/admin_token
    static_configs:
      - targets: ["node1:9180", "node2:9180", "node3:9180"]
