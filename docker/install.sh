#!/bin/sh
# Install this checkout for one Python, without changing any package that it already has; then check the result.
# The exception is threadpoolctl, whose older versions can deadlock the server.
#
#   docker/install.sh PYTHON [GADGETRON_HOME]
set -eu

python=${1:?usage: install.sh PYTHON [GADGETRON_HOME]}
home=${2:-}
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Not `pip freeze`, which lists conda's packages by paths that no longer exist.
"$python" -m pip list --format=freeze --exclude gadgetron-simit --exclude threadpoolctl >"$scratch/constraints.txt"
"$python" -m pip install --constraint "$scratch/constraints.txt" "$checkout"

# Gadgetron starts the first `python` on its path. The store is a scratch one, so that no image carries its secret.
bin=$("$python" -c 'import os, sys; print(os.path.dirname(sys.executable))')
export PATH="$bin:$PATH" SIMIT_STORE="$scratch/store"
if [ -n "$home" ]; then
    simit install --home "$home"
    simit doctor --home "$home"
else
    simit install --kernels-only
    simit doctor
fi
