# One container an agent. `launcher` writes their bundles and keys, and gathers the run into runs/.
#
#   docker-compose up
#   GREENMEC_METHOD=pricing GREENMEC_SEED=7 docker-compose up --exit-code-from coordinator
#   docker-compose run --rm launcher greenmec --help

x-container: &container
  image: ${GREENMEC_IMAGE:-greenmec:checkout}
  pull_policy: never # `launcher` builds it
  init: true
  read_only: true
  stop_grace_period: 2m # a stop ends a live run, which is then gathered and checked

x-agent: &agent
  <<: *container
  user: "10001:10001"
  cap_drop: [ALL]
  restart: on-failure:3
  # Ignored until a handler is set, so a stop never replaces the run's exit code with 143.
  stop_signal: SIGWINCH
  networks: [links]
  depends_on: [launcher]

services:
  launcher:
    <<: *container
    build:
      context: .
      args:
        BASE: ${GREENMEC_BASE:-python:3.12-slim}
    command: [python, -Pm, greenmec.launcher.compose.service, "./.compose"]
    user: "0:0" # to hand the run folder to the owner of this directory
    security_opt: ["label:disable"] # so that SELinux need not relabel this directory
    network_mode: none
    working_dir: /project
    tmpfs: [/tmp]
    environment:
      GREENMEC_METHOD: ${GREENMEC_METHOD:-}
      GREENMEC_SEED: ${GREENMEC_SEED:-}
      GREENMEC_SET: ${GREENMEC_SET:-}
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
    command: [python, -m, greenmec.launcher.compose.container, coordinator]
    volumes: ["./.compose/coordinator:/bundle:ro,z", "coordinator:/work"]
    restart: "no" # its exit code is the run's

  datacenter:
    <<: *agent
    command: [python, -m, greenmec.launcher.compose.container, datacenter]
    volumes: ["./.compose/datacenter:/bundle:ro,z", "datacenter:/work"]

  mvno-1:
    <<: *agent
    command: [python, -m, greenmec.launcher.compose.container, mvno-1]
    volumes: ["./.compose/mvno-1:/bundle:ro,z", "mvno-1:/work"]

  mvno-2:
    <<: *agent
    command: [python, -m, greenmec.launcher.compose.container, mvno-2]
    volumes: ["./.compose/mvno-2:/bundle:ro,z", "mvno-2:/work"]

  mvno-3:
    <<: *agent
    command: [python, -m, greenmec.launcher.compose.container, mvno-3]
    volumes: ["./.compose/mvno-3:/bundle:ro,z", "mvno-3:/work"]

  inp-1:
    <<: *agent
    command: [python, -m, greenmec.launcher.compose.container, inp-1]
    volumes: ["./.compose/inp-1:/bundle:ro,z", "inp-1:/work"]

  inp-2:
    <<: *agent
    command: [python, -m, greenmec.launcher.compose.container, inp-2]
    volumes: ["./.compose/inp-2:/bundle:ro,z", "inp-2:/work"]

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
