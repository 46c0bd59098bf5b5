# From the root of the repository: docker build -f docker/Dockerfile -t farpoint .
ARG BASE=debian:12-slim

FROM ${BASE} AS build
WORKDIR /source
COPY . .
RUN ./dev package

FROM ${BASE}
COPY --from=build /source/build/farpoint_*.deb /tmp/
RUN useradd --uid 7447 --user-group --no-create-home farpoint \
 && apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends /tmp/farpoint_*.deb \
 && apt-get clean \
 && rm -rf /tmp/farpoint_*.deb /var/lib/apt/lists/* \
 && install -d -o farpoint -g farpoint /data

# It starts only with FARPOINT_API_KEY, client certificates or FARPOINT_ALLOW_UNAUTHENTICATED=1.
# [::] takes both IPv4 and IPv6, and also works on a host without IPv6.
ENV FARPOINT_DATA_DIR=/data/store \
    FARPOINT_BACKUP_DIR=/data/backups \
    FARPOINT_LISTEN="[::]:7447" \
    FARPOINT_HTTP="[::]:7448"
USER 7447:7447
VOLUME /data
EXPOSE 7447 7448
HEALTHCHECK --interval=10s --timeout=15s --start-period=5m CMD ["farpoint", "health"]
STOPSIGNAL SIGTERM
ENTRYPOINT ["farpointd"]
