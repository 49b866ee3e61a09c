#!/usr/bin/env bash
# Installs the last commit in the ways that users do: into $1/git, from the crates that `cargo package`
# makes into $1/packages, and by pip from git as a wheel in $1/wheel.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
into=${1:?name a folder to install into}
target=${CARGO_TARGET_DIR:-$root/target}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Cargo takes the files of its own git checkout for unchanged. So it must not find the crates of an earlier build, and
# it does use those that pip has just built of the same commit.
commit=$(git -C "$root" rev-parse HEAD)
cargo clean --quiet --manifest-path "$root/Cargo.toml" --workspace --release --target-dir "$target"
rm -rf "$into/wheel"
CARGO_TARGET_DIR=$target pip wheel --quiet --no-deps --no-cache-dir --wheel-dir "$into/wheel" \
  "git+file://$root@$commit#subdirectory=python"
cargo install --locked --force --git "file://$root" --rev "$commit" --root "$into/git" --target-dir "$target" hornet

cargo package --manifest-path "$root/Cargo.toml" --workspace --exclude hornet-python --no-verify --allow-dirty --exclude-lockfile --target-dir "$work"
cd "$work"
for crate in package/*.crate; do tar --extract --touch --file "$crate"; done
# The packages stand in for a registry, with the locked versions and the profile of the workspace.
{
  printf '[workspace]\nresolver = "3"\nmembers = ["hornet-*"]\n\n[patch.crates-io]\n'
  for folder in hornet-[a-z]*; do printf '%s = { path = "%s" }\n' "${folder%-*}" "$folder"; done
  sed -n '/^\[profile.release\]/,$p' "$root/Cargo.toml"
  # This binary only runs the tutorial, and optimising takes minutes.
  for folder in hornet-*; do printf '%s.opt-level = 0\n' "${folder%-*}"; done
} >Cargo.toml
cp "$root/Cargo.lock" .
cargo install --locked --force --path hornet-[0-9]* --root "$into/packages" --target-dir "$target"
