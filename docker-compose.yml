# `docker compose up` solves the paper's Example 1 on five node containers and a coordinator.
# `setup` first writes fresh keys and one shard to each member's own volume.
name: sylvnet-demo

x-member: &member
  build: .
  cap_drop: [ALL]
  environment:
    SYLVNET_HOSTS: "{name}"  # reach each member by its service name
    OPENBLAS_NUM_THREADS: "1"
  depends_on:
    setup: {condition: service_completed_successfully}

services:
  setup:
    build: .
    cap_drop: [ALL]
    network_mode: none
    command: [demo, --prepare, /cluster]
    volumes:
      - coordinator:/cluster/coordinator
      - node-0:/cluster/node-0
      - node-1:/cluster/node-1
      - node-2:/cluster/node-2
      - node-3:/cluster/node-3
      - node-4:/cluster/node-4
  coordinator:
    <<: *member
    command: [coordinator, /data]
    volumes: ["coordinator:/data"]
  node-0:
    <<: *member
    command: [node, /data]
    volumes: ["node-0:/data"]
  node-1:
    <<: *member
    command: [node, /data]
    volumes: ["node-1:/data"]
  node-2:
    <<: *member
    command: [node, /data]
    volumes: ["node-2:/data"]
  node-3:
    <<: *member
    command: [node, /data]
    volumes: ["node-3:/data"]
  node-4:
    <<: *member
    command: [node, /data]
    volumes: ["node-4:/data"]

volumes:
  coordinator:
  node-0:
  node-1:
  node-2:
  node-3:
  node-4:
