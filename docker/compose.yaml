# Postgres, two replicas behind a proxy, and two workers. See docs/deployment.md.
name: beampilot

x-beampilot: &beampilot
  build:
    context: ..
    dockerfile: docker/Dockerfile
  environment:
    DATABASE_URL: postgres://beampilot:${POSTGRES_PASSWORD:?choose one of letters and digits}@postgres/beampilot
    # The default is a share of the whole machine, which four processes must not each take.
    BEAMPILOT_MEMORY_BUDGET_MIB: ${BEAMPILOT_MEMORY_BUDGET_MIB:-2048}
  depends_on:
    postgres:
      condition: service_healthy
  restart: unless-stopped
  # A process drains for up to 25 seconds.
  stop_grace_period: 45s
  read_only: true
  # HDF5 files are read and written through scratch files.
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  postgres:
    image: postgres:15-bookworm
    environment:
      POSTGRES_USER: beampilot
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose one of letters and digits}
    volumes:
      - readings:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the temporary server of a first start listens only on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=beampilot]
      interval: 2s
      retries: 60
    restart: unless-stopped

  api:
    <<: *beampilot
    command: [serve, --workers=0]
    deploy:
      replicas: 2

  worker:
    <<: *beampilot
    command: [worker]
    deploy:
      replicas: 2

  proxy:
    image: nginxinc/nginx-unprivileged:stable-alpine
    ports:
      - ${BEAMPILOT_PUBLISH:-127.0.0.1:8321}:8080
    volumes:
      - ./proxy.conf:/etc/nginx/conf.d/default.conf:ro
    depends_on: [api]
    restart: unless-stopped

volumes:
  readings:
