# A pool of simulated devices, behind TLS and access rules. docs/operations.md explains it.

x-firmflex: &firmflex
  image: firmflex
  build: {context: ., dockerfile: deploy/Dockerfile}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-role: &role
  <<: *firmflex
  restart: unless-stopped
  # Enough for a device that is slow to take back its own control.
  stop_grace_period: 60s
  depends_on: [broker]
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9100/readyz')"]
    interval: 15s
    start_period: 3m

services:
  # Each other service mounts only its own keys. Run again, this changes nothing.
  credentials:
    <<: *firmflex
    network_mode: none
    command: credentials /keys --hosts broker localhost 127.0.0.1 --containers 20 --observers dashboard
    volumes:
      - authority-keys:/keys/authority
      - broker-keys:/keys/broker
      - market-keys:/keys/market
      - aggregator-keys:/keys/aggregator
      - devices-keys:/keys/devices
      - dashboard-keys:/keys/dashboard

  broker:
    image: eclipse-mosquitto:2
    user: "10001:10001"
    working_dir: /keys/broker
    command: mosquitto -c /etc/firmflex/mosquitto.conf
    restart: unless-stopped
    cap_drop: [ALL]
    ports: ["127.0.0.1:8883:8883"]
    depends_on:
      credentials: {condition: service_completed_successfully}
    volumes:
      - broker-keys:/keys/broker:ro
      - ./deploy/mosquitto.conf:/etc/firmflex/mosquitto.conf:ro

  market:
    <<: *role
    command: >-
      container /etc/firmflex/market.yaml --live --role market --repeat --speed ${FIRMFLEX_SPEED:-1}
      --out /var/lib/firmflex/results --journal /var/lib/firmflex --http 0.0.0.0:9100
    environment:
      FIRMFLEX_BROKER: mqtts://broker:8883?credentials=/keys/market
    volumes:
      - market-keys:/keys/market:ro
      - market-state:/var/lib/firmflex
      - ./deploy/config:/etc/firmflex:ro

  aggregator:
    <<: *role
    command: container --live --role aggregator --backup-largest --journal /var/lib/firmflex --http 0.0.0.0:9100
    environment:
      FIRMFLEX_BROKER: mqtts://broker:8883?credentials=/keys/aggregator
    volumes:
      - aggregator-keys:/keys/aggregator:ro
      - aggregator-state:/var/lib/firmflex

  # `--scale devices=N`, up to 20. Each replica takes the first free name, with its keys and its journal.
  devices:
    <<: *role
    deploy: {replicas: 2}
    command: >-
      container /etc/firmflex/battery.yaml /etc/firmflex/heat-pump.yaml --live --role devices --containers 20
      --journal /var/lib/firmflex --http 0.0.0.0:9100
    environment:
      FIRMFLEX_BROKER: mqtts://broker:8883?credentials=/keys/devices/{name}
    volumes:
      - devices-keys:/keys/devices:ro
      - devices-state:/var/lib/firmflex
      - ./deploy/config:/etc/firmflex:ro

  # Log in with any user, and the token as the password.
  dashboard:
    <<: *firmflex
    restart: unless-stopped
    depends_on: [broker]
    command: serve --host 0.0.0.0 --port 8000 --network default
    ports: ["127.0.0.1:8000:8000"]
    environment:
      FIRMFLEX_BROKER: mqtts://broker:8883?credentials=/keys/dashboard&wait_s=inf
      FIRMFLEX_DASHBOARD_TOKEN: ${FIRMFLEX_DASHBOARD_TOKEN:?give at least 16 characters}
    volumes:
      - dashboard-keys:/keys/dashboard:ro

volumes:
  authority-keys:
  broker-keys:
  market-keys:
  aggregator-keys:
  devices-keys:
  dashboard-keys:
  market-state:
  aggregator-state:
  devices-state:
