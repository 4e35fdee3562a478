#!/usr/bin/env bash
# Builds the wheel and runs built-in scenarios from a read-only install. Needs `make setup`.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'chmod -R u+w "$scratch"; rm -rf "$scratch"' EXIT
cd "$scratch"

"$root/.venv/bin/python" -m build --no-isolation --outdir dist "$root"
# The system's Python, because another user must be able to start it.
/usr/bin/python3 -m venv --without-pip env
# As copies: the links that uv makes by default would share their permissions with its cache.
"$root/.venv/bin/uv" pip install --quiet --python env --link-mode copy --compile-bytecode \
    --constraint "$root/requirements/ros-wheels.txt" dist/*.whl
chmod -R a+rX,a-w env

mkdir home
as_user=()
if ((EUID == 0)); then
    # Root would write to a read-only folder all the same.
    chmod a+rx .
    chown nobody home
    as_user=(setpriv --reuid nobody --regid nogroup --clear-groups)
fi
cd home
for scenario in tracking mapping-squares; do
    "${as_user[@]}" env -i HOME="$PWD" LANG=C.UTF-8 PATH=/usr/bin:/bin \
        "$scratch/env/bin/rain" run "$scenario" --steps 4 --out "$scenario"
    test -s "$scenario/metrics.json"
done
