# shellcheck shell=bash
# Helpers for the scripts here and in checks/. Sourcing this file moves to the top of the checkout.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-target}" 2>/dev/null || echo "${CARGO_TARGET_DIR:-$PWD/target}")

say() { printf '==> %s\n' "$*" >&2; }

fail() {
  printf 'error: %s\n' "$*" >&2
  exit 1
}

have() { command -v "$1" >/dev/null; }

# need_package PACKAGE PROBE...
# Installs a Debian package unless the command PROBE succeeds. Where it cannot, it names the command to run.
need_package() {
  local package=$1 as_root=()
  shift
  "$@" >/dev/null 2>&1 && return
  have apt-get ||
    fail "$package is missing. Install it with your system's package manager (on Debian: sudo apt-get install $package)"
  if ((EUID != 0)); then
    # sudo may ask for a password only where someone can type it.
    as_root=(sudo)
    [[ -t 0 ]] || as_root+=(-n)
    say "$package is missing; asking sudo to install it"
    "${as_root[@]}" true 2>/dev/null ||
      fail "$package is missing. Run: sudo apt-get update && sudo apt-get install $package"
  fi
  say "Installing the system package $package"
  if [[ -z ${PACKAGE_LISTS_FRESH:-} ]]; then
    "${as_root[@]}" apt-get update -qq || say "Could not refresh every package list; trying with those at hand"
    export PACKAGE_LISTS_FRESH=1
  fi
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq --no-install-recommends -o DPkg::Lock::Timeout=300 "$package" >/dev/null ||
    fail "could not install $package. Run: sudo apt-get update && sudo apt-get install $package"
  "$@" >/dev/null 2>&1 || fail "$package is installed, but '$*' still fails"
}

have_postgres() {
  have initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb' || compgen -G '/usr/pgsql-*/bin/initdb'
}

need_postgres() { need_package postgresql have_postgres; }

have_daemon() { have "$1" || [[ -x /usr/sbin/$1 ]]; }

# What the Rust tests run beside the service.
need_test_programs() {
  need_postgres
  need_package pgbouncer have_daemon pgbouncer
  need_package nginx have_daemon nginx
  need_package openssl have openssl
  need_package curl have curl
}

need_chromium() { need_package chromium have chromium; }

need_openblas() {
  need_package pkg-config have pkg-config
  need_package libopenblas-dev pkg-config --exists openblas
}

need_python() { need_package python3-venv python3 -c 'import ensurepip, venv'; }

need_rust() {
  have cargo || fail "Rust is missing. Install it from https://rustup.rs"
  need_package build-essential have cc
}

# python_env REQUIREMENTS [INTERPRETER]
# Activates a virtual environment that holds that file's packages. It is kept under target/ until the file changes.
python_env() {
  local requirements=$1
  local environment=$TARGET_DIR/python/${requirements//[^A-Za-z0-9]/-}
  if ! cmp -s "$requirements" "$environment/installed.txt"; then
    need_python
    say "Installing the Python packages of $requirements"
    "${2:-python3}" -m venv --clear "$environment"
    "$environment/bin/pip" install --quiet --disable-pip-version-check --no-compile --requirement "$requirements"
    cp "$requirements" "$environment/installed.txt"
  fi
  export VIRTUAL_ENV=$environment PATH=$environment/bin:$PATH
}

# npm_packages DIRECTORY
# Installs the packages of that directory's package-lock.json, unless they are there already.
npm_packages() {
  local directory=$1
  cmp -s "$directory/package-lock.json" "$directory/node_modules/.installed.json" && return
  need_package npm have npm
  say "Installing the npm packages of $directory"
  (cd "$directory" && npm ci --no-audit --no-fund --loglevel=error)
  cp "$directory/package-lock.json" "$directory/node_modules/.installed.json"
}

# Sets BEAMPILOT_BINARY to a debug build of this checkout, unless it already names a binary.
need_binary() {
  [[ -n ${BEAMPILOT_BINARY:-} ]] && return
  need_rust
  # These are the targets of `cargo test`, so the two share every compiled dependency.
  cargo test --quiet --locked --no-run
  export BEAMPILOT_BINARY=$TARGET_DIR/debug/beampilot
}

# The same, with a release build.
need_release_binary() {
  [[ -n ${BEAMPILOT_BINARY:-} ]] && return
  need_rust
  say "Building beampilot; the first time takes several minutes"
  cargo build --release --locked
  export BEAMPILOT_BINARY=$TARGET_DIR/release/beampilot
}

# wait_until_ready URL PID
# Succeeds once the server at URL can serve; fails if its process ends first, or after two minutes.
wait_until_ready() {
  local url=$1 pid=$2 deadline=$((SECONDS + 120))
  while kill -0 "$pid" 2>/dev/null && ((SECONDS < deadline)); do
    curl --silent --fail --noproxy '*' --max-time 5 --output /dev/null "$url/readyz" && return
    sleep 0.2
  done
  return 1
}

port_in_use() { (: <"/dev/tcp/127.0.0.1/$1") 2>/dev/null; }

# start_server [SERVE FLAG...]
# Starts a scratch server with its own Postgres, and exports SERVER_URL and SERVER_PID.
# It is stopped and erased by stop_server, or when the script ends: this takes the script's EXIT trap.
start_server() {
  need_postgres
  need_package curl have curl
  need_binary
  # Below the range that the kernel hands out to clients.
  local port=$((20000 + RANDOM % 10000))
  while port_in_use $port; do port=$((port + 1)); done
  SERVER_DIR=$(mktemp -d)
  "$BEAMPILOT_BINARY" serve --listen "127.0.0.1:$port" --data-dir "$SERVER_DIR/data" "$@" \
    >"$SERVER_DIR/server.log" 2>&1 &
  export SERVER_PID=$! SERVER_URL=http://127.0.0.1:$port
  trap stop_server EXIT
  if ! wait_until_ready "$SERVER_URL" "$SERVER_PID"; then
    cat "$SERVER_DIR/server.log" >&2
    fail "the scratch server did not start"
  fi
}

stop_server() {
  [[ -n ${SERVER_DIR:-} ]] || return 0
  kill "$SERVER_PID" 2>/dev/null || true
  wait "$SERVER_PID" || true
  rm -rf "$SERVER_DIR"
  unset SERVER_DIR SERVER_PID SERVER_URL
}
