#!/usr/bin/env bash
# The tests that are too slow for `cargo test`, but for the two studies behind the manual's tables.
set -euo pipefail
cd "$(dirname "$0")/.."

cargo test --test suite -- --ignored --skip none_of_a_thousand --skip at_all_tolerances
