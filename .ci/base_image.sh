#!/usr/bin/env bash
# Makes a base image like debian:bookworm-slim, for machines that can pull no image. Needs root.
#   .ci/base_image.sh NAME
set -euo pipefail

mmdebstrap --quiet --variant apt \
    --dpkgopt force-unsafe-io \
    --dpkgopt 'path-exclude=/usr/share/doc/*' \
    --dpkgopt 'path-exclude=/usr/share/locale/*' \
    --dpkgopt 'path-exclude=/usr/share/man/*' \
    --aptopt 'Acquire::Languages "none"' \
    --aptopt 'Acquire::Retries "3"' \
    --aptopt 'Dir::Cache::pkgcache ""' \
    --aptopt 'Dir::Cache::srcpkgcache ""' \
    --aptopt 'DPkg::Post-Invoke { "rm -f /var/cache/apt/archives/*.deb"; }' \
    bookworm - |
    tar --delete ./etc/hostname ./etc/resolv.conf |
    docker import - "$1"
