# A coordinator and two workers for the example workflows.
#
#   docker compose up --build
#   docker compose exec coordinator amends start trip --input '{}' --redis redis://redis:6379

x-amends: &amends
  build: .
  init: true
  restart: unless-stopped
  # After SIGTERM a process is gone within its --grace and 15 seconds more. Docker must not kill it before that.
  stop_grace_period: 45s
  depends_on:
    redis:
      condition: service_healthy

services:
  redis:
    image: redis:7-alpine
    # Redis only carries messages, so it needs no disk. The log in the coordinator's volume is the truth.
    command: ['redis-server', '--save', '', '--appendonly', 'no', '--maxmemory-policy', 'noeviction']
    restart: unless-stopped
    healthcheck:
      test: ['CMD', 'redis-cli', 'ping']
      interval: 2s
      retries: 15

  coordinator:
    <<: *amends
    command: >-
      amends serve workflows/trip.ts workflows/order.ts workflows/transfer.ts
      --redis redis://redis:6379 --data-dir /data
    volumes:
      - log:/data

  worker:
    <<: *amends
    command: >-
      amends worker workflows/trip.ts workflows/order.ts workflows/transfer.ts
      --redis redis://redis:6379 --grace 30s
    # The stand-ins for airlines, shops and banks keep their records in a folder that all workers share.
    environment:
      STAND_INS_DIR: /stand-ins
    volumes:
      - stand-ins:/stand-ins
    deploy:
      replicas: 2

volumes:
  log:
  stand-ins:
