#!/usr/bin/env bash
# Builds the image and runs the main job in it, across a restart. `./dev test --image` runs it.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

image=farpoint-test
scratch=$(mktemp -d)
key=$(openssl rand -hex 32)

if docker info &> /dev/null; then
  trap 'docker rm -fv "$image" > /dev/null; rm -r "$scratch"' EXIT
  docker build -f docker/Dockerfile -t "$image" .
  docker create --name "$image" --network none -e FARPOINT_API_KEY="$key" "$image" > /dev/null
  start() { docker start "$image" > /dev/null; }
  inside() { docker exec -i "$image" "$@"; }
  stop() {
    docker stop "$image" > /dev/null
    [[ $(docker wait "$image") == 0 ]]
  }
else
  # No engine, and perhaps no registry: the base comes from the Debian mirror that apt uses. The
  # container shares this machine's network, so it listens on loopback.
  export BUILDAH_ISOLATION=chroot BUILDAH_FORMAT=docker
  buildah() { command buildah --storage-driver vfs --root "$scratch/root" --runroot "$scratch/run" "$@"; }
  server=
  trap '[[ -z $server ]] || stop; rm -rf --one-file-system "$scratch"' EXIT
  # shellcheck disable=SC2016 # The variable is apt's.
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' | sort -u | sed -n 1p)
  debootstrap --variant=minbase --include=ca-certificates bookworm "$scratch/base" "$mirror" > /dev/null
  base=$(buildah from scratch)
  buildah add -q "$base" "$scratch/base" /
  buildah commit -q --rm "$base" base
  buildah bud --pull-never --build-arg BASE=base -f docker/Dockerfile -t "$image" .

  container=$(buildah from --pull-never "$image")
  entry_point=$(buildah inspect --format '{{index .Docker.Config.Entrypoint 0}}' "$container")
  address=127.0.0.1:$((20000 + RANDOM % 10000))
  inside() {
    buildah run -e FARPOINT_API_KEY="$key" -e FARPOINT_SERVER="$address" \
      -e FARPOINT_LISTEN="$address" -e FARPOINT_HTTP=127.0.0.1:0 "$container" -- "$@"
  }
  start() {
    # shellcheck disable=SC2016 # The shell in the container expands them.
    inside sh -c 'echo $$ > /data/pid && exec "$0"' "$entry_point" < /dev/null &
    server=$!
  }
  stop() {
    local job=$server
    server=
    kill "$(inside cat /data/pid)"
    wait "$job"
  }
fi

answers() {
  inside farpoint nearest cities --point=48.8584,2.2945 -k 3
  inside farpoint kcenter cities -k 5
  inside farpoint net cities --radius 5000km
}

start
inside farpoint health --wait 60
[[ $(inside id -u) != 0 ]]
inside sh -c '! command -v g++'
inside farpoint load cities - --create --metric haversine --id-column place --batch-size 500 < docs/data/cities.csv
answers | tee "$scratch/before"
grep -q '(FR)' "$scratch/before"
stop
start
inside farpoint health --wait 60
answers | diff "$scratch/before" -
stop
echo "The image passed."
