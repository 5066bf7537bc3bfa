#!/usr/bin/env bash
# Installs the peers, prints the time to accuracy of each beside advecta's, and draws peers.png.
# Arguments name the problems to run; without any, all run. `--help` lists the options.
# `general` runs Cahn-Hilliard and Poisson-Nernst-Planck instead.
# `free` runs the problems on which each solver picks its grid.
# ADVECTA names a program to measure instead of a fresh release build.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
environment=$root/target/peers

install() {
    if [ -z "${ADVECTA:-}" ]; then
        (cd "$root" && ./setup.sh && cargo build --release --target-dir target)
    fi
    if [ ! -x "$environment/bin/pip" ] && ! python3 -m venv --clear "$environment"; then
        "$root/setup.sh" python3-venv
        python3 -m venv --clear "$environment"
    fi
    "$environment/bin/pip" install --quiet --disable-pip-version-check \
        --requirement "$root/benches/peers/requirements.txt"
    if ! compgen -G '/usr/lib/petscdir/*/*-real/lib/python3/dist-packages/petsc4py' >/dev/null; then
        "$root/setup.sh" python3-petsc4py openmpi-bin || echo "PETSc is not installed, so its rows will fail."
    fi
}

# Standard output holds only the table.
install >&2
if [ "${1:-}" = general ]; then
    exec "$environment/bin/python" "$root/benches/peers/general.py" "${ADVECTA:-$root/target/release/advecta}" "${@:2}"
fi
if [ "${1:-}" = free ]; then
    # Dedalus is built from its source, against the system's FFTW and MPI.
    {
        "$root/setup.sh" libfftw3-dev libfftw3-mpi-dev libopenmpi-dev
        "$environment/bin/pip" install --quiet 'exponax>=0.1,<0.3' cython mpi4py setuptools wheel
        CC=mpicc FFTW_PATH=/usr MPI_PATH=$(dirname "$(mpicc --showme:libdirs)") \
            "$environment/bin/pip" install --quiet --no-build-isolation 'dedalus>=3,<4'
    } >&2
    exec "$environment/bin/python" "$root/benches/peers/free_grid.py" "${ADVECTA:-$root/target/release/advecta}" "${@:2}"
fi
exec "$environment/bin/python" "$root/benches/peers/compare.py" "${ADVECTA:-$root/target/release/advecta}" "$@"
