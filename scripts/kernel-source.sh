# Finds Linux source that is new enough for the virtual engine. setup.sh reads this file.
oldest_kernel=6.8
tested_kernel_source=linux-source-7.2 # preferred while it is on offer
ubuntu_keyring=/usr/share/keyrings/ubuntu-archive-keyring.gpg

# From lines that start with a package's or a file's name, the newest that will do.
newest_kernel_source() {
  { sed -nE 's/^(linux-source-[0-9]+(\.[0-9]+)+).*/\1/p' && echo "linux-source-$oldest_kernel~"; } | sort -V | tail -n 1 | sed '/~$/d'
}

# The address from which this system gets a publisher's packages.
mirror_of() {
  apt-get indextargets --format '$(ORIGIN) $(LABEL) $(REPO_URI)' |
    awk -v name="$1" '$1 == name && $2 == name && NF == 3 && !uri { uri = $3 } END { print uri; exit !uri }'
}

# Moves to a scratch folder in which `private` makes apt read only this sources line, so that the system's own
# set-up stays as it is. Call it in a subshell.
use_private_sources() {
  work=$(mktemp -d) && trap 'rm -rf "$work"' EXIT && chmod 755 "$work" && cd "$work" && mkdir -p lists/partial || return 1
  echo "$1" >sources.list
  private=(-o Dir::Etc::sourcelist="$work/sources.list" -o Dir::Etc::sourceparts=- -o Dir::State::lists="$work/lists"
    -o Dir::State::status=/dev/null -o Dir::Cache::pkgcache= -o Dir::Cache::srcpkgcache= -o APT::Sandbox::User="$(id -un)"
    -o APT::Update::Post-Invoke-Success= -o APT::Update::Post-Invoke=)
  apt-get -qq "${private[@]}" update
}

# Newer kernels boot on more CPUs and run the guest faster, and Debian's backports have one.
fetch_debian_backport() (
  mirror=$(mirror_of Debian) || exit 1
  use_private_sources "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie-backports main" || exit 1
  offered=$(apt-cache "${private[@]}" search --names-only '^linux-source-')
  package=$({ grep "^$tested_kernel_source " <<<"$offered" || echo "$offered"; } | newest_kernel_source)
  echo "Fetching $package"
  [ -n "$package" ] && apt-get -qq "${private[@]}" download "$package" && dpkg-deb -x ./*.deb unpacked || exit 1
  mkdir -p "$1" && mv unpacked/usr/src/linux-source-*.tar.xz "$1/"
)

# Ubuntu 22.04's linux-source packages are too old. Its hardware-enablement kernel comes only as a source package.
fetch_ubuntu_hwe() (
  mirror=$(mirror_of Ubuntu) || exit 1
  use_private_sources "deb-src [signed-by=$ubuntu_keyring] $mirror jammy-updates main" || exit 1
  echo "Fetching the source of linux-hwe-$oldest_kernel"
  apt-get -qq "${private[@]}" source --download-only --only-source "linux-hwe-$oldest_kernel" || exit 1
  tarball=$(compgen -G 'linux-hwe-*.tar.*' | grep -v '\.debian\.\|\.asc$' | head -n 1)
  [ -n "$tarball" ] && mkdir -p "$1" && cp "$tarball" "$1/.partial" && mv "$1/.partial" "$1/linux-source-$oldest_kernel.tar.${tarball##*.}"
)

install_kernel_source() {
  local cache="${XDG_CACHE_HOME:-$HOME/.cache}/multipath-testbed" system package
  system=$(. /etc/os-release && echo "$ID")
  install_packages build-essential flex bison bc xz-utils bzip2
  ! compgen -G "$cache/linux-source-*.tar.*" >/dev/null || return 0
  [ "$system" = debian ] || [ -z "$(ls /usr/src | newest_kernel_source)" ] || return 0
  refresh_package_lists
  fetch_debian_backport "$cache" && return 0
  package=$(apt-cache search --names-only '^linux-source-' | newest_kernel_source)
  if [ -n "$package" ]; then
    install_packages "$package"
  elif ! fetch_ubuntu_hwe "$cache"; then
    echo "This system offers no source of Linux $oldest_kernel or newer. Save a release from kernel.org as" \
      "$cache/linux-source-VERSION.tar.xz, and try again." >&2
    return 1
  fi
}
