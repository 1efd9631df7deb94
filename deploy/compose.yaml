# Untested: this has never been run. See docs/guide/deployment.md.
services:
  wellmpc:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    # The certificate names the host, so the name must stay the same.
    hostname: wellmpc
    restart: unless-stopped
    stop_grace_period: 30s
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    volumes:
      - /etc/wellmpc:/etc/wellmpc:ro
      - state:/var/lib/wellmpc
    ports:
      - 127.0.0.1:4841:4841
      - 127.0.0.1:8080:8080
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/healthz', timeout=5)"]
      interval: 30s
      start_period: 5m
    logging:
      driver: local

volumes:
  state:
