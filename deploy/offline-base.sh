#!/usr/bin/env bash
# offline-base.sh [TAG]
#
# Prepares a build that needs no registry, and no network inside containers: a base image made from
# Debian's packages, and in deploy/wheels the Python packages that suit it. Run it on Debian, with
# mmdebstrap and pip. Then: BASE_IMAGE=TAG docker-compose up
set -euo pipefail

tag=${1:-fastcontrol-base}
root=$(cd "$(dirname "$0")/.." && pwd)
. /etc/os-release
if [ "$ID" != debian ] || ! command -v mmdebstrap >/dev/null; then
  echo "$0: needs Debian with mmdebstrap: apt-get install mmdebstrap" >&2
  exit 1
fi

sources=()
for file in /etc/apt/sources.list /etc/apt/sources.list.d/debian.sources; do
  if grep -qs '^[^#]' "$file"; then sources+=("$file"); fi
done

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mmdebstrap --variant=essential --include=libstdc++6,python3,python3-venv \
  --dpkgopt='path-exclude=/usr/share/doc/*' \
  --dpkgopt='path-include=/usr/share/doc/*/copyright' \
  --dpkgopt='path-exclude=/usr/share/info/*' \
  --dpkgopt='path-exclude=/usr/share/locale/*' \
  --dpkgopt='path-exclude=/usr/share/man/*' \
  "$VERSION_CODENAME" "$scratch/base.tar" "${sources[@]}"
docker import --change 'ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin' \
  "$scratch/base.tar" "$tag"

version=$(docker run --rm --network none "$tag" python3 -V)
"${PYTHON:-python3}" -m pip download --quiet --only-binary :all: \
  --python-version "${version#Python }" --dest "$root/deploy/wheels" "$root" hatchling
