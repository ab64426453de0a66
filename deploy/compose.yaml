# The testbed: a coordinator, Prometheus, and a container for each site. See docs/testbed.md.
# As it stands it holds the example `regions`. `scripts/testbed` swaps the last lines for another's sites.

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # A killed container's name is not to be asked of the outside world.
  dns: [127.0.0.1]

x-turnwise: &turnwise
  <<: *confined
  image: ${TURNWISE_IMAGE:-turnwise-testbed}

x-site: &site
  <<: *turnwise
  pull_policy: never
  entrypoint: [turnwise, lab, testbed, site]
  environment:
    TURNWISE_SCENARIO: ${TURNWISE_SCENARIO:-regions}
    TURNWISE_HTTP: 0.0.0.0:8080
  volumes:
    - shared:/run/turnwise
    # A relay makes its own invite from this.
    - state:/var/lib/turnwise:ro
    # `scripts/testbed` copies a scenario's files here.
    - scenario:/scenario:ro
  depends_on:
    coordinator: {condition: service_healthy}

volumes:
  shared:
  state:
  scenario:
  metrics:

services:
  coordinator:
    <<: *turnwise
    build: {context: .., dockerfile: deploy/Dockerfile}
    environment:
      TURNWISE_PUBLIC_ADDRESS: coordinator:7400
      TURNWISE_INVITE_FILE: /run/turnwise/invite
      TURNWISE_HTTP: 0.0.0.0:8080
    volumes: ["shared:/run/turnwise", "state:/var/lib/turnwise"]
    ports: ["127.0.0.1:${TURNWISE_PAGE_PORT-8080}:8080"]

  prometheus:
    <<: *confined
    image: ${TURNWISE_PROMETHEUS_IMAGE:-prom/prometheus:v3.5.0}
    volumes: ["./prometheus:/etc/prometheus:ro", "shared:/run/turnwise:ro", "metrics:/prometheus"]
    ports: ["127.0.0.1:${TURNWISE_PROMETHEUS_PORT-9090}:9090"]
    healthcheck:
      test: [CMD, promtool, query, instant, "http://127.0.0.1:9090", up]
      interval: 5s
      start_period: 30s
    depends_on:
      coordinator: {condition: service_healthy}

  # The sites.
  new-york: {<<: *site, command: [new-york]}
  frankfurt: {<<: *site, command: [frankfurt]}
  sao-paulo: {<<: *site, command: [sao-paulo]}
  singapore: {<<: *site, command: [singapore]}
  tokyo: {<<: *site, command: [tokyo]}
  london: {<<: *site, command: [london]}
  seattle: {<<: *site, command: [seattle]}
