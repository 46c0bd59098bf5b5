# Three brokers and three replicas. Build the image first, as docker/Dockerfile says, and then:
#   FARPOINT_API_KEY=... docker compose -f docker/compose.cluster.yaml up
x-broker: &broker
  image: nats:2.10.27
  command: [--config, /etc/nats.conf]
  restart: unless-stopped

x-replica: &replica
  image: farpoint
  environment:
    FARPOINT_API_KEY: ${FARPOINT_API_KEY:?make one with openssl rand -hex 32}
    FARPOINT_NATS: &brokers nats://nats1:4222,nats://nats2:4222,nats://nats3:4222
    FARPOINT_INGEST_FROM: *brokers
  restart: unless-stopped
  stop_grace_period: 30s

services:
  nats1:
    <<: *broker
    environment: {NAME: nats1}
    volumes: ["./nats.conf:/etc/nats.conf:ro", "nats1:/data"]
  nats2:
    <<: *broker
    environment: {NAME: nats2}
    volumes: ["./nats.conf:/etc/nats.conf:ro", "nats2:/data"]
  nats3:
    <<: *broker
    environment: {NAME: nats3}
    volumes: ["./nats.conf:/etc/nats.conf:ro", "nats3:/data"]
  farpoint1:
    <<: *replica
    ports: ["127.0.0.1:7457:7447", "127.0.0.1:7458:7448"]
    volumes: ["farpoint1:/data"]
  farpoint2:
    <<: *replica
    ports: ["127.0.0.1:7467:7447", "127.0.0.1:7468:7448"]
    volumes: ["farpoint2:/data"]
  farpoint3:
    <<: *replica
    ports: ["127.0.0.1:7477:7447", "127.0.0.1:7478:7448"]
    volumes: ["farpoint3:/data"]

volumes:
  nats1:
  nats2:
  nats3:
  farpoint1:
  farpoint2:
  farpoint3:
