# The agent, with its settings in /etc/leadup on the host. The files there must be readable by user or group 10001.
name: leadup

services:
  agent:
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    volumes:
      # The folder and not its files: a mounted file would not follow a replaced model or a renewed certificate.
      - /etc/leadup:/etc/leadup:ro
      - state:/var/lib/leadup
    environment:
      LEADUP_CONFIG: /etc/leadup/agent.toml
    restart: unless-stopped
    logging:
      driver: local
    cap_drop:
      - ALL
    mem_limit: 1g
    read_only: true
    security_opt:
      - no-new-privileges:true
    stop_grace_period: 30s
    tmpfs:
      - /tmp

volumes:
  state:
