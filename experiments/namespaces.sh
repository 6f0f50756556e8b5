#!/usr/bin/env bash
# Runs a query on three daemons, each in a network namespace of its own; then again, cutting one link in mid-query.
# Both runs must give the rows that one process gives. Needs root and iproute2. The machine's own network is not touched:
# the bridge and the driver are in a fourth namespace.
set -euo pipefail
binary=$(realpath "${THETAFLOW:-$(dirname "$0")/../target/release/thetaflow}")
prefix=thetaflow$$
work=$(mktemp -d)
THETAFLOW_TOKEN=$(head -c 24 /dev/urandom | base64)
export THETAFLOW_TOKEN

tidy() {
  for name in driver 1 2 3; do
    ip netns pids "$prefix-$name" 2>/dev/null | xargs -r kill 2>/dev/null || true
    ip netns delete "$prefix-$name" 2>/dev/null || true
  done
  rm -rf "$work"
}
trap tidy EXIT
cd "$work"

await() {
  for _ in $(seq 1000); do "$@" && return; sleep 0.01; done
  echo "gave up waiting for: $*" >&2
  exit 1
}

ip netns add "$prefix-driver"
ip -n "$prefix-driver" link add hub type bridge
ip -n "$prefix-driver" address add 192.0.2.254/24 dev hub
ip -n "$prefix-driver" link set hub up
for host in 1 2 3; do
  ip netns add "$prefix-$host"
  ip -n "$prefix-driver" link add "port$host" type veth peer name eth0 netns "$prefix-$host"
  ip -n "$prefix-driver" link set "port$host" master hub up
  ip -n "$prefix-$host" address add "192.0.2.$host/24" dev eth0
  ip -n "$prefix-$host" link set eth0 up
  ip netns exec "$prefix-$host" "$binary" worker --listen "192.0.2.$host:7070" --data-root . 2>"worker$host.log" &
  await grep -q listening "worker$host.log"
done
echo 'hosts = ["192.0.2.1:7070", "192.0.2.2:7070", "192.0.2.3:7070"]' >cluster.toml

"$binary" generate uniform --rows 15000 --output r.parquet
# No index serves this condition, so the join lasts long enough to be interrupted.
sql="SELECT a.id, b.id FROM 'r.parquet' a JOIN 'r.parquet' b ON (a.a * b.b) % 10007 = 1 ORDER BY 1, 2"
on_cluster() {
  ip netns exec "$prefix-driver" "$binary" run "$sql" --cluster cluster.toml --workers 3 --planner single "$@"
}
is_joining() {
  ip netns pids "$prefix-2" | xargs -I{} sh -c 'cat /proc/"$0"/task/*/comm 2>/dev/null' {} | grep timely:work >/dev/null
}

"$binary" run "$sql" --output alone.csv
on_cluster --output whole.csv
cmp alone.csv whole.csv

await eval '! is_joining'
on_cluster --output cut.csv --report cut.json &
driver=$!
await is_joining
ip -n "$prefix-driver" link set port2 down
wait "$driver"
cmp alone.csv cut.csv
grep -q '"attempts": 2' cut.json
echo "The same $(($(wc -l <cut.csv) - 1)) rows from one process, from three hosts, and after a link was cut."
