# RAIN on ROS 2 Jazzy and Gazebo Harmonic. docker/run builds and starts it.
FROM ros:jazzy-ros-base-noble

SHELL ["/bin/bash", "-o", "pipefail", "-c"]

# ROS's archive keeps only each package's latest version, so a pin would soon stop the build.
# Mesa draws the lidars and the windows where there is no GPU.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        libegl-mesa0 libegl1 libgl1-mesa-dri python3-dev python3-venv \
        ros-jazzy-ros-gz-bridge ros-jazzy-ros-gz-sim ros-jazzy-rviz2 \
    && rm -rf /var/lib/apt/lists/*

# Ubuntu's pydantic and Typer are too old. Set-up puts locked ones into an environment that also
# sees this ROS.
COPY . /opt/rain
RUN PIP_NO_CACHE_DIR=1 /ros_entrypoint.sh make --directory /opt/rain setup PYTHON=/usr/bin/python3
ENV PATH=/opt/rain/.venv/bin:$PATH

# With your ids, the results are yours. Ubuntu's own user may have the same ones.
ARG RAIN_UID=1000
ARG RAIN_GID=1000
RUN test "$RAIN_UID" -ne 0 \
    && chmod -R a+rX /opt/rain/config /opt/rain/launch /opt/rain/src \
    && groupadd --non-unique --gid "$RAIN_GID" rain \
    && useradd --non-unique --no-log-init --create-home --uid "$RAIN_UID" --gid rain rain \
    && install --directory --owner rain --group rain /home/rain/.cache /home/rain/results
USER $RAIN_UID:$RAIN_GID
ENV HOME=/home/rain
WORKDIR /home/rain

# The base image's entrypoint sources ROS, and with it Gazebo.
CMD ["rain", "up", "demo", "--backend", "gazebo", "--out", "results/gazebo", "--overwrite"]
