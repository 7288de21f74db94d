#!/bin/bash
# Installs what a make target lacks, and nothing else. The Makefile and the Vagrantfile both call it.
#   setup.sh [dev] [virtual] [bench]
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

tested_kernel_source=linux-source-7.2 # preferred while it is on offer
newest_kernel_source() { sed -nE 's/^(linux-source-[0-9]+\.[0-9.]+) .*/\1/p' | sort -V | tail -n 1; }

# Newer kernels boot on more CPUs and run the guest faster. Debian's backports have one; it is unpacked into
# the user's cache through a private sources list, so the system's own apt set-up stays as it is.
fetch_backported_kernel_source() (
  cache=$1
  mirror=$(apt-get indextargets --format '$(ORIGIN) $(LABEL) $(REPO_URI)' | awk '$1 == "Debian" && $2 == "Debian" && NF == 3 { uri = $3 } END { print uri }')
  [ -n "$mirror" ] || exit 1
  work=$(mktemp -d) && trap 'rm -rf "$work"' EXIT && chmod 755 "$work" && cd "$work" && mkdir -p lists/partial || exit 1
  echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie-backports main" >sources.list
  private=(-o Dir::Etc::sourcelist="$work/sources.list" -o Dir::Etc::sourceparts=- -o Dir::State::lists="$work/lists"
    -o Dir::State::status=/dev/null -o Dir::Cache::pkgcache= -o Dir::Cache::srcpkgcache= -o APT::Sandbox::User="$(id -un)"
    -o APT::Update::Post-Invoke-Success= -o APT::Update::Post-Invoke=)
  apt-get -qq "${private[@]}" update || exit 1
  offered=$(apt-cache "${private[@]}" search --names-only '^linux-source-')
  package=$({ grep "^$tested_kernel_source " <<<"$offered" || echo "$offered"; } | newest_kernel_source)
  echo "Fetching $package"
  [ -n "$package" ] && apt-get -qq "${private[@]}" download "$package" && dpkg-deb -x ./*.deb unpacked || exit 1
  mkdir -p "$cache" && mv unpacked/usr/src/linux-source-*.tar.xz "$cache/"
)

install_kernel_source() {
  local cache="${XDG_CACHE_HOME:-$HOME/.cache}/multipath-testbed"
  install_packages build-essential flex bison bc xz-utils
  ! compgen -G "$cache/linux-source-*.tar.xz" >/dev/null || return 0
  [ "$(. /etc/os-release && echo "$ID")" = debian ] || ! compgen -G "/usr/src/linux-source-*.tar.*" >/dev/null || return 0
  refresh_package_lists
  fetch_backported_kernel_source "$cache" && return 0
  echo "No backported kernel source; using the distribution's newest."
  install_packages "$(apt-cache search --names-only '^linux-source-' | newest_kernel_source)"
}

if ! command -v dpkg-query >/dev/null; then
  echo "This is not Debian or Ubuntu. Use 'vagrant up', or 'pip install .' for --engine model alone." >&2
  exit 1
fi

install_packages ca-certificates make python3-venv mininet openvswitch-switch iperf3 iproute2 iputils-ping
if wanted dev || wanted bench; then install_packages python3-simgrid git; fi
if wanted bench; then install_packages libns3-dev libgsl-dev libsqlite3-dev g++; fi
if wanted virtual && [ "$(uname -m)" = x86_64 ]; then install_kernel_source; fi

extra=$(if wanted dev; then echo "[dev]"; fi)
stamp="$venv/.installed$extra"
state=$(cat pyproject.toml requirements.lock <(pwd) | sha256sum)
if [ "$(cat "$stamp" 2>/dev/null)" != "$state" ]; then
  echo "Installing the Python packages into $venv"
  [ -x "$venv/bin/pip" ] || "${PYTHON:-/usr/bin/python3}" -m venv "$venv"
  "$venv/bin/pip" install --quiet --disable-pip-version-check --constraint requirements.lock --editable ".$extra"
  echo "$state" >"$stamp"
  [ -z "${SUDO_UID:-}" ] || [ "$(id -u)" != 0 ] || chown -hR "$SUDO_UID:$SUDO_GID" "$venv"
fi
