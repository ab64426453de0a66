# A coordinator for real calls, on port 443 for UDP and TCP. See docs/deploy.md.
#
#   TURNWISE_PUBLIC_ADDRESS=calls.example.org:443 docker compose --file deploy/coordinator.compose.yaml up --detach

# Keeps its volume, and so its key, apart from a testbed's.
name: turnwise-coordinator

services:
  coordinator:
    build: {context: .., dockerfile: deploy/Dockerfile}
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment:
      TURNWISE_PUBLIC_ADDRESS: ${TURNWISE_PUBLIC_ADDRESS:?set it to HOST:443}
      # Passed on if it is set: the address to get a certificate under.
      TURNWISE_ACME:
    # Docker's own NAT keeps the callers' IPv4 addresses, which hole punching needs. Its proxy for IPv6 would not.
    ports: ["0.0.0.0:443:7400/udp", "0.0.0.0:443:7400/tcp"]
    volumes: ["state:/var/lib/turnwise"]

volumes:
  state:
