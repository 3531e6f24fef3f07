# Shared by the three nodes of docker-compose.yml, which gives each its --cluster-self.
listen: ":8080"
admin:
  address: ":9180"
  token_file: /run/secrets/admin_token
# Smaller than what the replay asks for, so that the policy has choices to make.
store: {path: /var/cache/larder, size: 128MiB, ram: 32MiB}
threads: 2
cluster:
  secret_file: /run/secrets/cluster_secret
  etcd: http://etcd:2379
origin: http://origin:8000
