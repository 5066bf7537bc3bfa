#!/usr/bin/env bash
# Makes the Python environment target/peers, with the peers and the linters.
set -euo pipefail
cd "$(dirname "$0")/../.."

if ! python3 -m venv target/peers 2>/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends python3-venv
    python3 -m venv --clear target/peers
fi
target/peers/bin/pip install --quiet --requirement benches/peers/requirements.txt
