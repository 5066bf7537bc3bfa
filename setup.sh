#!/usr/bin/env bash
# Installs what advecta needs besides Rust and a C compiler: the HDF5 library and pkg-config.
# Arguments name Debian packages to install instead.
set -euo pipefail

hdf5_is_found() {
    if [ -n "${HDF5_DIR:-}" ]; then
        [ -f "$HDF5_DIR/include/H5pubconf.h" ]
    else
        pkg-config --exists hdf5 2>/dev/null || brew list hdf5 >/dev/null 2>&1
    fi
}

explain_and_fail() {
    cat >&2 <<'TEXT'
HDF5 (1.10.7 or later, with headers) was not found, and it cannot be installed from here. Do one of these:

  On a cluster   module load hdf5        # `module avail hdf5` lists the names
                 export HDF5_DIR=$(dirname "$(dirname "$(command -v h5dump)")")
  With conda     conda install -c conda-forge hdf5
                 export HDF5_DIR=$CONDA_PREFIX
  On macOS       brew install hdf5
  With root      apt-get install libhdf5-dev pkg-config    # or: dnf install hdf5-devel pkgconf

With HDF5_DIR, also let the program find the library when it runs:

                 export RUSTFLAGS="-C link-args=-Wl,-rpath,$HDF5_DIR/lib"
TEXT
    exit 1
}

# Fails if it has no way to do so.
install_from_debian() {
    [ "$(dpkg-query -W -f '${db:Status-Status}\n' "$@" 2>/dev/null | grep -cx installed)" != $# ] || return 0
    command -v apt-get >/dev/null || return 1
    local as_root=(env DEBIAN_FRONTEND=noninteractive)
    if [ "$(id -u)" -ne 0 ]; then
        # Ask for a password only where someone can type it.
        sudo -n true 2>/dev/null || { [ -t 0 ] && sudo -v 2>/dev/null; } || return 1
        as_root=(sudo "${as_root[@]}")
    fi
    "${as_root[@]}" apt-get update -qq && "${as_root[@]}" apt-get install -y -qq --no-install-recommends "$@"
}

if [ $# -gt 0 ]; then
    install_from_debian "$@" && exit 0
    echo "These Debian packages are needed and could not be installed: $*" >&2
    exit 1
fi
hdf5_is_found && exit 0
if [ -n "${HDF5_DIR:-}" ]; then
    echo "HDF5_DIR is $HDF5_DIR, which has no include/H5pubconf.h. Correct it or unset it." >&2
    explain_and_fail
fi
install_from_debian libhdf5-dev pkg-config || explain_and_fail
