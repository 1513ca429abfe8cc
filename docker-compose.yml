# The four nodes and the display. docs/deployment.md explains the variables and how to reach an amplifier.
version: "3.9"

# Only `filter` builds the image, since Compose can fail when several services build one name at once.
x-service: &service
  image: bci-stream:local
  pull_policy: never
  depends_on: [filter]  # for the image alone: the nodes start in any order
  init: true
  restart: unless-stopped
  environment:
    BCI_STREAM_SECRET: ${BCI_STREAM_SECRET:-}
  extra_hosts:
    - host.docker.internal:host-gateway
  volumes:
    - ./profiles:/profiles:ro

x-health: &health
  interval: 10s
  timeout: 8s
  start_period: 30s

services:
  acquisition:
    <<: *service
    command: >-
      node acquisition --profile ${BCI_STREAM_PROFILE:-up-down} --record /recordings --wait
      --set links.acquisition=tcp://0.0.0.0:5561 --set output.requests=tcp://0.0.0.0:5557
      --publish tcp://control:5556
    ports:
      - 127.0.0.1:5557:5557
    volumes:
      - ./profiles:/profiles:ro
      - ./deploy/lsl_api.cfg:/etc/lsl_api/lsl_api.cfg:ro
      - recordings:/recordings
    stop_grace_period: 30s
    healthcheck:
      <<: *health
      test: [CMD, python, -m, bci_stream.service.health, "tcp://127.0.0.1:5561"]

  filter:
    <<: *service
    build: .
    pull_policy: build
    depends_on: []
    command: >-
      node filter --profile ${BCI_STREAM_PROFILE:-up-down}
      --set links.acquisition=tcp://${BCI_STREAM_ACQUISITION:-acquisition}:5561 --set links.filter=tcp://0.0.0.0:5562
    healthcheck:
      <<: *health
      test: [CMD, python, -m, bci_stream.service.health, "tcp://127.0.0.1:5562"]

  feature:
    <<: *service
    command: >-
      node feature --profile ${BCI_STREAM_PROFILE:-up-down}
      --set links.filter=tcp://filter:5562 --set links.feature=tcp://0.0.0.0:5563
    healthcheck:
      <<: *health
      test: [CMD, python, -m, bci_stream.service.health, "tcp://127.0.0.1:5563"]

  control:
    <<: *service
    command: >-
      node control --profile ${BCI_STREAM_PROFILE:-up-down}
      --set links.feature=tcp://feature:5563 --publish tcp://0.0.0.0:5556
    ports:
      - 127.0.0.1:5556:5556
    healthcheck:
      <<: *health
      test: [CMD, python, -m, bci_stream.service.health, "tcp://127.0.0.1:5556"]

  display:
    <<: *service
    command: >-
      node display --profile ${BCI_STREAM_PROFILE:-up-down} --set display.host=0.0.0.0 --set display.port=8765
      --publish tcp://control:5556 --set output.requests=tcp://${BCI_STREAM_ACQUISITION:-acquisition}:5557
    ports:
      - 127.0.0.1:8765:8765
    healthcheck:
      <<: *health
      test: [CMD, python, -m, bci_stream.service.health, "http://127.0.0.1:8765/health"]

  simulator:
    <<: *service
    profiles: [simulate]
    command: simulate --service tcp://control:5556

volumes:
  recordings:
