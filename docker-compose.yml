# The demo, on http://127.0.0.1:4019/:
#   docker compose up
# Two nodes, PostgreSQL and nginx, on http://127.0.0.1:8080/:
#   POSTGRES_PASSWORD=… docker compose --profile cluster up nginx

x-node: &node
  profiles: [cluster]
  build: .
  restart: unless-stopped
  stop_grace_period: 35s
  environment:
    FCS_CONFIG: /app/config/cluster.yaml
    PUBLIC_URL: ${PUBLIC_URL:-http://127.0.0.1:8080/}
    DATABASE_URL: postgres://fcs@postgres/fcs
    PGPASSWORD: ${POSTGRES_PASSWORD:-}
  volumes:
    # The whole folder, with the metadata and certificates that cluster.yaml names.
    - ./config:/app/config:ro
    - keys:/app/keys
    - cache:/app/data
  networks:
    # nginx finds all nodes under this one name.
    cluster: { aliases: [aggregator] }
  depends_on:
    postgres: { condition: service_healthy }

services:
  demo:
    build: .
    command: [demo, --host, 0.0.0.0]
    ports: ['127.0.0.1:4019:4019']

  node1: *node
  node2: *node

  postgres:
    profiles: [cluster]
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: fcs
      # PostgreSQL refuses to start without one.
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-}
    volumes: [database:/var/lib/postgresql/data]
    networks: [cluster]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, fcs]
      interval: 3s
      retries: 20

  nginx:
    profiles: [cluster]
    image: nginx:stable
    restart: unless-stopped
    ports: ['127.0.0.1:8080:8080']
    volumes: [./config/nginx.conf:/etc/nginx/conf.d/default.conf:ro]
    networks: [cluster]
    depends_on: [node1, node2]

networks:
  cluster:
    ipam:
      # The nodes believe X-Forwarded-For from this network alone. The host's TLS proxy comes from its gateway.
      config: [{ subnet: 172.30.40.0/24 }]

volumes:
  keys:
  cache:
  database:
