# One server: FARPOINT_API_KEY=... docker compose -f docker/compose.yaml up
services:
  farpoint:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: farpoint
    environment:
      FARPOINT_API_KEY: ${FARPOINT_API_KEY:?make one with openssl rand -hex 32}
    ports:
      - 127.0.0.1:7447:7447
      - 127.0.0.1:7448:7448
    volumes:
      - data:/data
    restart: unless-stopped
    stop_grace_period: 30s

volumes:
  data:
