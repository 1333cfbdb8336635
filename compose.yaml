# The service, reachable from this host alone: docker compose up --detach
services:
  spectrodyn:
    build:
      context: .
      target: service
    # To keep every scan, add: "--record", "/var/lib/spectrodyn"
    command: ["--config", "/etc/spectrodyn/spectrodyn.toml"]
    ports:
      - "127.0.0.1:9020:9020"  # MRD, from Gadgetron
      - "127.0.0.1:5590:5590"  # ZeroMQ
      - "127.0.0.1:8090:8090"  # dashboard, /metrics and /healthz
    volumes:
      - ./config/spectrodyn.toml:/etc/spectrodyn/spectrodyn.toml:ro
      - recordings:/var/lib/spectrodyn
    restart: unless-stopped
    init: true
    stop_grace_period: 150s  # the last model and the files are finished first
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  recordings:
