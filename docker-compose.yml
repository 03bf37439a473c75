# One container an agent. `launcher` writes their bundles and keys, and gathers the run into runs/.
#
#   docker-compose up
#   GREENMEC_METHOD=pricing GREENMEC_SEED=7 docker-compose up --exit-code-from coordinator

x-container: &container
  build:
    context: .
    args:
      BASE: ${GREENMEC_BASE:-python:3.12-slim}
  init: true
  read_only: true

x-agent: &agent
  <<: *container
  user: "10001:10001"
  cap_drop: [ALL]
  restart: on-failure:3
  # Ignored until a handler is set, so a stop never replaces the run's exit code with 143.
  stop_signal: SIGWINCH
  networks: [links]
  depends_on:
    launcher:
      condition: service_healthy

services:
  launcher:
    <<: *container
    command: [python, -m, greenmec.launcher.compose.service, "./.compose"]
    user: "0:0" # to hand the run folder to the owner of this directory
    network_mode: none
    environment:
      GREENMEC_METHOD: ${GREENMEC_METHOD:-}
      GREENMEC_SEED: ${GREENMEC_SEED:-}
      GREENMEC_SET: ${GREENMEC_SET:-}
    healthcheck:
      test: [CMD, test, -e, /dev/shm/ready]
      interval: 1s
      retries: 600
    volumes:
      - .:/project
      - coordinator:/volumes/coordinator
      - datacenter:/volumes/datacenter
      - mvno-1:/volumes/mvno-1
      - mvno-2:/volumes/mvno-2
      - mvno-3:/volumes/mvno-3
      - inp-1:/volumes/inp-1
      - inp-2:/volumes/inp-2

  coordinator:
    <<: *agent
    volumes: ["./.compose/coordinator:/bundle:ro", "coordinator:/work"]

  datacenter:
    <<: *agent
    volumes: ["./.compose/datacenter:/bundle:ro", "datacenter:/work"]

  mvno-1:
    <<: *agent
    volumes: ["./.compose/mvno-1:/bundle:ro", "mvno-1:/work"]

  mvno-2:
    <<: *agent
    volumes: ["./.compose/mvno-2:/bundle:ro", "mvno-2:/work"]

  mvno-3:
    <<: *agent
    volumes: ["./.compose/mvno-3:/bundle:ro", "mvno-3:/work"]

  inp-1:
    <<: *agent
    volumes: ["./.compose/inp-1:/bundle:ro", "inp-1:/work"]

  inp-2:
    <<: *agent
    volumes: ["./.compose/inp-2:/bundle:ro", "inp-2:/work"]

networks:
  links:
    internal: true

volumes:
  coordinator:
  datacenter:
  mvno-1:
  mvno-2:
  mvno-3:
  inp-1:
  inp-2:
