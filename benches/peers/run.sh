#!/usr/bin/env bash
# Installs the peers under target/ and prints the time to accuracy of each beside advecta's.
# Arguments name the problems to run; without any, all run.
set -euo pipefail
cd "$(dirname "$0")/../.."

./setup.sh
cargo build --release
benches/peers/environment.sh
target/peers/bin/python benches/peers/compare.py target/release/advecta "$@"
