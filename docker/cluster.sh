#!/usr/bin/env bash
# Three brokers and three replicas on loopback, until Ctrl-C. `./dev cluster` runs it.
set -euo pipefail
folder=${1:?usage: cluster.sh FOLDER}
PATH=$(dirname "${BASH_SOURCE[0]}")/../build/bin:$PATH:/usr/sbin

children=()
trap 'kill "${children[@]}" 2> /dev/null; wait' EXIT
trap 'exit 0' INT TERM
mkdir -p "$folder"

brokers=nats://127.0.0.1:7461,nats://127.0.0.1:7462,nats://127.0.0.1:7463
for number in 1 2 3; do
  nats-server --name "nats$number" --addr 127.0.0.1 --port "746$number" --jetstream \
    --store_dir "$folder/nats$number" --cluster_name farpoint \
    --cluster "nats://127.0.0.1:747$number" --routes "${brokers//746/747}" \
    &> "$folder/nats$number.log" &
  children+=($!)
  farpointd --data-dir "$folder/replica$number" --backup-dir "$folder/backups" \
    --listen "127.0.0.1:745$number" --http "127.0.0.1:748$number" \
    --nats "$brokers" --ingest-from "$brokers" &> "$folder/replica$number.log" &
  children+=($!)
done

for number in 1 2 3; do
  farpoint health --server "127.0.0.1:745$number" --wait 60 > /dev/null ||
    { tail -n 3 "$folder"/*.log >&2 && exit 1; }
done
cat << END
The cluster is serving. Its data and logs are in $folder, and Ctrl-C stops it.

  export FARPOINT_SERVER=127.0.0.1:7451,127.0.0.1:7452,127.0.0.1:7453

Brokers: $brokers
Viewer:  http://127.0.0.1:7481/
END
wait
