# RAIN on Debian. The target `sim` has the 2D simulator, and `gazebo` adds Gazebo Harmonic.
# docker/run builds and starts them. The file needs no BuildKit.
ARG BASE_IMAGE=debian:bookworm-slim

FROM $BASE_IMAGE AS python
ENV HOME=/home/rain LANG=C.UTF-8 PATH=/opt/rain/.venv/bin:$PATH
WORKDIR /home/rain
CMD ["rain", "up", "demo", "--out", "results/sim", "--overwrite"]
# Debian's archive keeps only each package's latest version, so a pin would soon stop the build.
# Anyone may write to the home folder, since docker/run gives the container your user's ids.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        ca-certificates libatomic1 python3 '^libpython3\.[0-9]+$' \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --non-unique --uid 1000 --home-dir /home/rain rain \
    && install --directory --mode 1777 /home/rain /home/rain/.cache /home/rain/results

# The compiler, and your settings for pip, stay in this stage.
FROM python AS build
ARG PIP_INDEX_URL
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ make python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/*
COPY . /opt/rain
RUN /opt/rain/docker/build_environment.sh

FROM python AS sim
USER 1000:1000
COPY --from=build /opt/rain /opt/rain

FROM sim AS gazebo
USER 0:0
COPY --from=build /opt/installer /opt/installer
# One step, so that no layer keeps the downloads, or the large parts that Gazebo never loads.
RUN bundle=/opt/installer/ca-bundle.pem gazebo=/opt/rain/.venv/gazebo/current \
    && if [ -f $bundle ]; then export SSL_CERT_FILE=$bundle; fi \
    && HOME=/opt/installer PYTHONPATH=/opt/installer python /opt/rain/scripts/set_up_gazebo.py \
    && rm -rf /opt/installer $gazebo/include $gazebo/lib/*.a $gazebo/lib/libclang* \
        $gazebo/lib/openvino-* $gazebo/opt/bullet $gazebo/share/doc $gazebo/share/locale
USER 1000:1000
