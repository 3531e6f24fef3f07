# From the top of the checkout: docker build -f deploy/Dockerfile -t larder .
# For the policy lru-base, add: --build-arg PACKAGES="larder larder-torch"

FROM debian:12-slim AS build
WORKDIR /src
# On their own, so that an edit of the source does not install them again.
COPY scripts/install-packages scripts/packages.txt scripts/
RUN scripts/install-packages build package
COPY . .
RUN ./run package && mkdir /packages && cp build/*.deb /packages

# For docker-compose.yml: the etcd that the tests use.
FROM debian:12-slim AS etcd
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends etcd-server \
    && rm -rf /var/lib/apt/lists/*
USER etcd
ENTRYPOINT ["etcd"]

FROM debian:12-slim AS larder
ARG PACKAGES=larder
COPY --from=build /packages /packages
# The user has a fixed number, which volumes and Kubernetes need.
RUN groupadd --gid 10001 larder \
    && useradd --uid 10001 --gid larder --home-dir /var/cache/larder --shell /usr/sbin/nologin larder \
    && apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
       $(printf '/packages/%s_*.deb ' $PACKAGES) \
    && rm -rf /packages /var/lib/apt/lists/*
COPY deploy/docker/larder.yaml /etc/larder/
COPY deploy/docker/larder-ready /usr/local/bin/
USER 10001:10001
WORKDIR /var/cache/larder
VOLUME /var/cache/larder
EXPOSE 8080 9180
HEALTHCHECK --interval=5s --timeout=3s --start-period=60s CMD ["larder-ready"]
ENTRYPOINT ["larder"]
CMD ["serve", "--config", "/etc/larder/larder.yaml"]
