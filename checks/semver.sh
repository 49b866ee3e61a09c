#!/usr/bin/env bash
# Fails if a crate has broken the Rust API of the last release. $1 is a folder for the tool and for the
# description of that release, which are made once.
set -euo pipefail
release=94e294e
version=0.51.0
root=$(cd "$(dirname "$0")/.." && pwd)
cache=${1:?name a folder to keep the tool in}
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/target}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Unoptimised, it builds in a fraction of the time, and these crates are small. Its own manifest optimises its
# dependencies even then.
tool=$cache/tools/bin/cargo-semver-checks
if [ "$("$tool" --version 2>/dev/null)" != "cargo-semver-checks $version" ]; then
  CARGO_PROFILE_DEV_DEBUG=false cargo install cargo-semver-checks --version $version --locked --debug --force \
    --config 'profile.dev.package."*".opt-level=0' --root "$cache/tools" --target-dir "$work/target"
fi

# Left to itself, the tool would compile DataFusion anew for each crate, twice. So it is given rustdoc's
# JSON, made with the dependencies that clippy has compiled: `--examples` turns on the same features, and
# only rustdoc sees RUSTC_BOOTSTRAP, which would make build scripts run again.
printf '#!/bin/sh\nRUSTC_BOOTSTRAP=1 exec rustdoc "$@"\n' >"$work/rustdoc"
chmod +x "$work/rustdoc"
describe() {
  RUSTDOC=$work/rustdoc \
    RUSTDOCFLAGS="-Z unstable-options --output-format json --document-private-items --document-hidden-items --cap-lints allow" \
    cargo doc --quiet --manifest-path "$1/Cargo.toml" --workspace --no-deps --lib --examples
  mkdir "$2"
  mv "$CARGO_TARGET_DIR"/doc/hornet_*.json "$2"
}

baseline=$cache/api-$release-$(rustc --version | cut -d ' ' -f 2)
if [ ! -d "$baseline" ]; then
  mkdir "$work/source"
  git -C "$root" archive $release | tar --extract --touch --directory "$work/source"
  # With the same version, cargo would take the release's compiled crates for the working tree's.
  sed -i 's/version = "0.1.0"/version = "0.0.1"/' "$work/source/Cargo.toml"
  describe "$work/source" "$work/released"
  mv "$work/released" "$baseline"
fi
describe "$root" "$work/current"

status=0
for released in "$baseline"/*.json; do
  basename "$released" .json
  # A minor release may add and deprecate, and may break nothing.
  "$tool" semver-checks --release-type minor --baseline-rustdoc "$released" \
    --current-rustdoc "$work/current/$(basename "$released")" || status=1
done
exit $status
