# An eNodeB and the paper's fleet, on http://127.0.0.1:8000/
#     docker compose up --build
# Two eNodeBs behind nginx, on http://127.0.0.1:8080/
#     docker compose --profile shards up --build gateway
# A city whose sites are solved on Dask, on http://127.0.0.1:8001/
#     docker compose --profile city up --build city-fleet
#
# The last two leave containers running after Ctrl-C, and a plain `down` passes them over. This ends them all:
#     docker compose --profile shards --profile city down
# Each eNodeB keeps its cells in a volume, which outlasts `down`. Add --volumes to remove those too.

x-enodeb: &enodeb
  build: .
  init: true
  restart: unless-stopped
  environment: &environment
    # Safe because the ports are published on loopback only. Set a token before you change that.
    MODE3_ALLOW_UNAUTHENTICATED: "true"
    MODE3_TOKEN: ${MODE3_TOKEN:-}
    MODE3_STATE: /var/lib/mode3

# Each service listens on the port by which it is reached from outside, so that its log has the right address.
x-shard: &shard
  <<: *enodeb
  profiles: [shards]
  environment: {<<: *environment, MODE3_PORT: "8080"}

x-dask: &dask
  build: .
  init: true
  restart: unless-stopped
  profiles: [city]
  # Whoever reaches Dask can run code on it, so its network is closed and it publishes no port.
  networks: [dask]
  healthcheck: {disable: true}

x-dask-worker: &dask-worker
  <<: *dask
  command: [dask, worker, "tcp://dask-scheduler:8786", --nthreads, "1", --no-dashboard]

networks:
  dask: {internal: true}

volumes: {enodeb: {}, shard1: {}, shard2: {}, city: {}}

services:
  enodeb:
    <<: *enodeb
    volumes: ["enodeb:/var/lib/mode3"]
    ports: ["127.0.0.1:8000:8000"]

  fleet:
    build: .
    init: true
    command: [mode3-sim, demo, --url, "http://enodeb:8000", --dashboard, "http://127.0.0.1:8000", --duration, "0"]
    environment:
      MODE3_TOKEN: ${MODE3_TOKEN:-}
      # Docker passes its user's proxy on, in both spellings, and a proxy cannot reach this network.
      NO_PROXY: enodeb
      no_proxy: enodeb
    healthcheck: {disable: true}
    depends_on:
      enodeb: {condition: service_healthy}

  shard1: {<<: *shard, volumes: ["shard1:/var/lib/mode3"]}
  shard2: {<<: *shard, volumes: ["shard2:/var/lib/mode3"]}

  gateway:
    image: nginx:1.28-alpine
    profiles: [shards]
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./deploy/nginx.conf:/etc/nginx/nginx.conf:ro"]
    depends_on:
      shard1: {condition: service_healthy}
      shard2: {condition: service_healthy}

  dask-scheduler:
    <<: *dask
    command: [dask, scheduler, --port, "8786", --no-dashboard]

  dask-worker1: *dask-worker
  dask-worker2: *dask-worker

  city:
    <<: *enodeb
    profiles: [city]
    command: [mode3, serve, --dask, "tcp://dask-scheduler:8786"]
    networks: [default, dask]
    volumes: ["city:/var/lib/mode3"]
    environment: {<<: *environment, MODE3_PORT: "8001"}
    ports: ["127.0.0.1:8001:8001"]
    depends_on: [dask-scheduler, dask-worker1, dask-worker2]

  city-fleet:
    build: .
    init: true
    profiles: [city]
    command: [mode3-sim, demo, --city, --url, "http://city:8001", --dashboard, "http://127.0.0.1:8001", --duration, "0"]
    environment:
      MODE3_TOKEN: ${MODE3_TOKEN:-}
      NO_PROXY: city
      no_proxy: city
    healthcheck: {disable: true}
    depends_on:
      city: {condition: service_healthy}
