# The image's configuration. Mount your own over it, or override it with flags.
listen: ":8080"
# To reach it from outside the container, add --admin :9180 and set LARDER_ADMIN_TOKEN.
admin: 127.0.0.1:9180
store: {path: /var/cache/larder, size: 1GiB, ram: 256MiB}
access_log: "-"
origin: http://origin:8000
