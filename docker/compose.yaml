# One mission in one container, so neither DDS nor Gazebo's transport has to leave it.
#   docker/run sim|headless|rviz|gazebo [SCENARIO [OPTIONS of rain up]]
x-results: &results
  type: bind
  source: ../results
  target: /home/rain/results
x-config: &config ../config:/home/rain/config:ro
x-kernels: &kernels kernels:/home/rain/.cache

# Each is taken from your environment, and only for the build.
x-proxies: &proxies
  http_proxy:
  https_proxy:
  no_proxy:
  HTTP_PROXY:
  HTTPS_PROXY:
  NO_PROXY:

x-debian: &debian
  context: ..
  dockerfile: docker/Dockerfile
  args:
    <<: *proxies
    BASE_IMAGE: ${RAIN_BASE_IMAGE:-debian:bookworm-slim}
    PIP_INDEX_URL:

x-mission: &mission
  image: rain:gazebo
  build: {<<: *debian, target: gazebo}
  user: ${RAIN_UID:-1000}:${RAIN_GID:-1000}
  command: [demo, --out, results/gazebo, --overwrite]
  volumes: [*results, *config, *kernels]
  network_mode: ${RAIN_NETWORK:-none}
  init: true
  cap_drop: [ALL]
  shm_size: 512m  # Fast DDS speaks through shared memory.
  stop_grace_period: 10m  # The recorder draws its pictures before it ends.

x-windowed: &windowed
  <<: *mission
  volumes: [*results, *config, *kernels, "/tmp/.X11-unix:/tmp/.X11-unix:ro"]
  environment:
    DISPLAY: ${DISPLAY:-}
    QT_X11_NO_MITSHM: "1"

services:
  sim:
    <<: *mission
    profiles: [sim]
    image: rain:sim
    build: {<<: *debian, target: sim}
    entrypoint: [rain, up]
    command: [demo, --out, results/sim, --overwrite]
  headless:
    <<: *mission
    profiles: [headless]
    entrypoint: [rain, up, --backend, gazebo]
  gazebo:
    <<: *windowed
    profiles: [gazebo]
    entrypoint: [rain, up, --backend, gazebo, --gui]
  rviz:
    <<: *windowed
    profiles: [rviz]
    image: rain:jazzy
    build: {context: .., dockerfile: docker/ros.Dockerfile, args: *proxies}
    entrypoint: [/ros_entrypoint.sh, rain, up, --backend, gazebo, --rviz]

volumes:
  kernels:
