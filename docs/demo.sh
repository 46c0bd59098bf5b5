#!/usr/bin/env bash
# A tour of the three kinds of answer, on a scratch server. `./dev demo` runs it.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
PATH=$PWD/build/bin:$PATH
unset "${!FARPOINT_@}"

scratch=$(mktemp -d)
: > "$scratch/log"
farpointd --data-dir "$scratch/data" --listen 127.0.0.1:0 2>> "$scratch/log" &
server=$!
trap 'kill "$server" && wait "$server"; rm -r "$scratch"' EXIT
until grep -q serving "$scratch/log"; do
  kill -0 "$server" 2> /dev/null || { cat "$scratch/log" >&2 && exit 1; }
  sleep 0.05
done
FARPOINT_SERVER=$(grep -o '127.0.0.1:[0-9]*' "$scratch/log")
export FARPOINT_SERVER

show() {
  printf '\n# %s\n$ %s\n' "$1" "${*:2}"
  "${@:2}"
}

show "Load some real places (GeoNames, CC BY 4.0), with their names as ids." \
  farpoint load cities docs/data/cities.csv --create --metric haversine --id-column place
show "Which are nearest to the Eiffel Tower?" \
  farpoint nearest cities --point=48.8584,2.2945 -k 3
show "Which five cover all the others best?" \
  farpoint kcenter cities -k 5
show "Which leave no place more than 5,000 km from one of them?" \
  farpoint net cities --radius 5000km
