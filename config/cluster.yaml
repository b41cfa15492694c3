# yaml-language-server: $schema=config.schema.json
# For each node of the "cluster" profile in docker-compose.yml. Add your endpoints and login.
# Put the metadata and certificates that they need into this folder, which the nodes see.
publicUrl: ${PUBLIC_URL:-http://127.0.0.1:8080/}
listen:
  host: ${LISTEN_HOST:-0.0.0.0}
  port: ${LISTEN_PORT:-4019}
trustedProxies:
  - ${PROXY_NETWORK:-172.30.40.0/24}
database: ${DATABASE_URL}
keysDirectory: ${KEYS_DIRECTORY:-/app/keys}
cacheDirectory: ${CACHE_DIRECTORY:-/app/data/cache}
