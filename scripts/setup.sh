#!/bin/bash
# Installs what a make target lacks, and nothing else. The Makefile and the Vagrantfile both call it.
#   setup.sh [dev] [virtual] [bench] [python-only]
set -euo pipefail
cd "$(dirname "$0")/.."
venv=${VENV:-.venv}
export PATH="$PATH:/usr/sbin:/sbin"

wanted() { [[ " $targets " == *" $1 "* ]]; }
targets="$*"

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

installed() { [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]; }

refresh_package_lists() {
  [ -n "${refreshed:-}" ] || as_root apt-get update -qq || echo "Some package lists could not be refreshed." >&2
  refreshed=1
}

install_packages() {
  local missing=() package
  for package in "$@"; do installed "$package" || missing+=("$package"); done
  [ ${#missing[@]} -gt 0 ] || return 0
  echo "Installing ${missing[*]}"
  refresh_package_lists
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=300 "${missing[@]}"
}

. scripts/kernel-source.sh

if ! wanted python-only; then
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian or Ubuntu. Use 'vagrant up', or 'pip install .' for --engine model alone." >&2
    exit 1
  fi
  install_packages ca-certificates make python3-venv mininet openvswitch-switch iperf3 iproute2 iputils-ping nftables
  if wanted dev || wanted bench; then install_packages python3-simgrid git; fi
  if wanted bench; then install_packages libns3-dev libgsl-dev libsqlite3-dev g++; fi
  if wanted virtual && [ "$(uname -m)" = x86_64 ]; then install_kernel_source; fi
elif command -v dpkg-query >/dev/null && ! "${PYTHON:-/usr/bin/python3}" -c 'import ensurepip' 2>/dev/null; then
  install_packages ca-certificates python3-venv
fi

extra=$(if wanted dev; then echo "[dev]"; fi)
stamp="$venv/.installed$extra"
state=$(cat pyproject.toml requirements.lock <(pwd) | sha256sum)
if [ "$(cat "$stamp" 2>/dev/null)" != "$state" ]; then
  echo "Installing the Python packages into $venv"
  [ -x "$venv/bin/pip" ] || "${PYTHON:-/usr/bin/python3}" -m venv "$venv"
  "$venv/bin/pip" install --quiet --disable-pip-version-check --constraint requirements.lock --editable ".$extra"
  "$venv/bin/python" -m compileall -q controllers testbed traffic # a guest cannot keep what it compiles
  echo "$state" >"$stamp"
  [ -z "${SUDO_UID:-}" ] || [ "$(id -u)" != 0 ] || chown -hR "$SUDO_UID:$SUDO_GID" "$venv" controllers testbed traffic
fi
