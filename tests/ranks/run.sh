#!/usr/bin/env bash
# Installs Open MPI and runs the tests that need it. It needs root or sudo.
set -euo pipefail
cd "$(dirname "$0")/../.."

./setup.sh libopenmpi-dev openmpi-bin libclang-dev
cargo test --features mpi --test ranks "$@"
