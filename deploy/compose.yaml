# A cluster on a laptop:
#   export HORNET_TOKEN=$(openssl rand -hex 24) HORNET_WORKER_TOKEN=$(openssl rand -hex 24)
#   DATA=$PWD/examples docker compose -f deploy/compose.yaml up
#   hornet learn /data/family/task.toml --coordinator http://127.0.0.1:7070
# `predict` and `prepare` write to DATA as user 10001.
x-hornet: &hornet
  image: hornet:0.1.0
  read_only: true
  restart: unless-stopped

services:
  coordinator:
    <<: *hornet
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [coordinator, --listen=0.0.0.0:7070, --state=/state, --data-root=/data, --ui=0.0.0.0:7080]
    environment:
      HORNET_TOKEN: ${HORNET_TOKEN:?set the clients' token}
      HORNET_WORKER_TOKEN: ${HORNET_WORKER_TOKEN:?set the workers' token}
    ports: ["127.0.0.1:7070:7070", "127.0.0.1:7080:7080"]
    volumes: ["${DATA:?name a folder of tasks}:/data", "state:/state", /spill]

  worker:
    <<: *hornet
    # It runs the image that the coordinator's service has built.
    pull_policy: never
    depends_on: [coordinator]
    command: [worker, "--coordinator=http://coordinator:7070", --listen=0.0.0.0:7071, --data-root=/data]
    environment:
      HORNET_WORKER_TOKEN: ${HORNET_WORKER_TOKEN:?set the workers' token}
    volumes: ["${DATA:?name a folder of tasks}:/data", /spill]
    deploy:
      replicas: 2
      resources:
        limits: { cpus: "2", memory: 2G }

volumes:
  state:
