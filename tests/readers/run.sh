#!/usr/bin/env bash
# Installs the readers, Debian's ParaView among them, and has each read real results. It needs root or sudo.
set -euo pipefail
cd "$(dirname "$0")/../.."

packages=(python3-paraview python3-venv xvfb xauth libgl1-mesa-dri)
if [ "$(dpkg-query -W -f '${db:Status-Status}\n' "${packages[@]}" 2>/dev/null | grep -cx installed)" != ${#packages[@]} ]; then
    as_root=(env DEBIAN_FRONTEND=noninteractive)
    [ "$(id -u)" -eq 0 ] || as_root=(sudo "${as_root[@]}")
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends "${packages[@]}" >/dev/null
fi
python3 -m venv target/readers
target/readers/bin/pip install --quiet --disable-pip-version-check --requirement tests/readers/requirements.txt

# The same build as that of `cargo test`.
cargo test --no-run --test suite
ADVECTA=${CARGO_TARGET_DIR:-target}/debug/advecta target/readers/bin/pytest tests/readers "$@"
