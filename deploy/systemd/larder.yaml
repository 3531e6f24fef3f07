# The configuration of larder.service. After an edit, run: systemctl reload larder
# A change to listen, admin.address, store, threads or parts of cluster needs a restart instead.
#
# A line like "#key: value" is an option that is not set. In /usr/share/doc/larder,
# config/larder.example.yaml shows every key, and docs/configuration.md describes them.

listen:
  - 127.0.0.1:8080        # Only this machine. For everyone, write ":80", and "[::]:80" for IPv6.
  #- {address: ":443", tls: true}

# Give each key, token and secret a file of its own, with owner root:larder and mode 640.
#certificates:
  #- {certificate: /etc/larder/fullchain.pem, key: /etc/larder/privkey.pem}

# The dashboard, metrics and purges. Any address but loopback needs a token.
admin:
  address: 127.0.0.1:9180
  #token_file: /etc/larder/admin.token

store:
  path: /var/cache/larder # For another place, see docs/operations.md.
  size: 1GiB              # Reserved on disk at the start.
  ram: 256MiB             # For hot objects and fills under way.

# To compare policies and sizes on your own traffic: larder sim /var/log/larder/access.log*
#policy: forecast
#objective: bytes         # What to save: bytes, requests or latency.

access_log:
  path: /var/log/larder/access.log

# The load balancers in front, whose X-Forwarded-* headers are believed.
#trusted_proxies: [10.0.0.0/8]

routes:
  - origin: http://127.0.0.1:8000    # Your web server.
    #default_ttl: 10m     # For responses that state no lifetime.
    #stale_if_error: 1d   # Serve old copies while the origin is down.
    #bypass: {paths: [/admin/], cookies: [session*]}
