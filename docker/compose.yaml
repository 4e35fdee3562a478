# One mission in one container, so neither DDS nor Gazebo's transport has to leave it.
#   docker/run headless|rviz|gazebo [SCENARIO [OPTIONS of rain up]]
x-results: &results
  type: bind
  source: ../results
  target: /home/rain/results
x-config: &config ../config:/home/rain/config:ro
x-kernels: &kernels kernels:/home/rain/.cache

x-mission: &mission
  image: rain:jazzy
  build:
    context: ..
    dockerfile: docker/Dockerfile
    args:
      RAIN_UID: ${RAIN_UID:-1000}
      RAIN_GID: ${RAIN_GID:-1000}
  command: [demo, --out, results/gazebo, --overwrite]
  volumes: [*results, *config, *kernels]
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
  headless:
    <<: *mission
    profiles: [headless]
    entrypoint: [/ros_entrypoint.sh, rain, up, --backend, gazebo]
  rviz:
    <<: *windowed
    profiles: [rviz]
    entrypoint: [/ros_entrypoint.sh, rain, up, --backend, gazebo, --rviz]
  gazebo:
    <<: *windowed
    profiles: [gazebo]
    entrypoint: [/ros_entrypoint.sh, rain, up, --backend, gazebo, --gui]

volumes:
  kernels:
