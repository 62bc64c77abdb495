#!/usr/bin/env bash
# Runs the real `ray up`, `ray submit` and `ray job submit` with cluster.yaml, on a head and two
# workers that it makes out of namespaces, and compares the results with a local run.
#
#   sudo env PATH="$PATH" tests/cluster/over_ssh.sh
#
# It needs root, openssh-server, rsync, iproute2, and this project installed with its `cluster`
# extra. Packages are downloaded first. After that there is no route to any other network, and
# every process ends with the script's own PID namespace.
set -euo pipefail
project=$(cd "$(dirname "$0")/../.." && pwd)
self=$project/tests/cluster/over_ssh.sh
compare=$project/tests/cluster/compare.py
net=10.213.0

prepare() {
  scratch=$(mktemp -d /var/tmp/dynis-cluster.XXXXXX)
  trap 'rm -rf "$scratch"' EXIT
  python -m pip download --quiet --dest "$scratch/wheels" "$project[cluster]" hatchling \
    "$(grep -o 'ray\[default\]==[0-9.]*' "$project/cluster.yaml")"
  ssh-keygen -q -t ed25519 -N '' -f "$scratch/key"
  sed -e "s/192\.0\.2\./$net./g" -e 's/ssh_user: .*/ssh_user: root/' \
    -e "s|ssh_private_key: .*|ssh_private_key: $scratch/key|" \
    -e "s|pip install|pip install --no-index --find-links $scratch/wheels|" \
    "$project/cluster.yaml" >"$scratch/cluster.yaml"
  diff "$project/cluster.yaml" "$scratch/cluster.yaml" || true
  unshare --net --pid --fork --kill-child --mount-proc "$self" laptop "$scratch"
}

host() { # Becomes the host's sshd, once the laptop has plugged it in.
  local scratch=$1 name=$2 address=$3 home=$1/$2 python
  python=$(python -c 'import sys; print(sys.base_prefix)')/bin
  hostname "$name"
  mkdir -p "$home/tmp"
  echo "export PATH=$python:/usr/bin:/bin" >"$home/.bashrc"
  sed "s|^root:.*|root:x:0:0::$home:/bin/bash|" /etc/passwd >"$home.passwd"
  echo "127.0.0.1 localhost"$'\n'"$address $name" >"$home.hosts"
  mount --bind "$home.passwd" /etc/passwd
  mount --bind "$home.hosts" /etc/hosts
  mount --bind "$home/tmp" /tmp
  mount -t tmpfs tmpfs /run && mkdir /run/sshd
  until ip link show eth0 &>/dev/null; do sleep 0.1; done
  ip link set lo up && ip address add "$address/24" dev eth0 && ip link set eth0 up
  /usr/sbin/sshd -D -e -f /dev/null -h "$scratch/key" -o StrictModes=no -o UseDNS=no \
    -o AuthorizedKeysFile="$scratch/key.pub" -o PasswordAuthentication=no 2>"$home.log"
}

# Extends a run on the cluster until both workers have had shards, however long they take to compile.
# Then makes the same run on this machine, and compares the two.
shared_by_all() {
  local config=$1 name=$2 replications=$3 job=("${@:4}" --rel-error 1e-9)
  for _ in $(seq 8); do
    replications=$((2 * replications))
    ray submit "$config" jobs/submit.py -- "${job[@]}" --replications $replications \
      --out "results/$name" </dev/null
    ray rsync-down "$config" '~/results/' "$HOME/results/" </dev/null
    python "$compare" --hosts "$HOME/results/$name" && break
  done
  python "$compare" --hosts "$HOME/results/$name"
  dynis run "${job[@]}" --replications $replications --backend threads --out "$HOME/local/$name"
  python "$compare" "$HOME/local/$name" "$HOME/results/$name"
}

laptop() {
  local scratch=$1 config=$1/cluster.yaml last=10 name pid
  ip link set lo up && ip link add lan type bridge
  ip address add $net.1/24 dev lan && ip link set lan up
  for name in head worker1 worker2; do
    unshare --net --uts --pid --fork --mount-proc "$self" host "$scratch" $name $net.$last &
    pid=$!
    until [ "$(readlink /proc/$pid/ns/net)" != "$(readlink /proc/self/ns/net)" ]; do sleep 0.1; done
    ip link add $name type veth peer name eth0 netns $pid && ip link set $name master lan up
    last=$((last + 1))
  done
  export HOME=$scratch/laptop TMPDIR=$scratch/laptop RAY_TMPDIR=$scratch/laptop
  export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
  export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 RAY_UP_enable_autoscaler_v2=0
  unset RAY_ADDRESS http_proxy https_proxy HTTP_PROXY HTTPS_PROXY all_proxy ALL_PROXY
  unset "${!OPENBLAS@}" # ssh passes none of these on, and another BLAS kernel learns another guide
  mkdir "$HOME" && cd "$project"

  ray up "$config" --yes --no-config-cache </dev/null
  for _ in $(seq 180); do
    [ "$(grep -ls 'Ray runtime started\|Starting raylet\|Raylet of id' "$scratch"/worker?/tmp/ray/session_2*/logs/raylet.out | wc -l)" = 2 ] && break
    sleep 5
  done
  shared_by_all "$config" nine-nodes 50000000 jobs/nine-nodes.yaml -n 20
  shared_by_all "$config" guided 2500 jobs/switch.yaml # it tunes for long enough to use the cluster
  shared_by_all "$config" split 200 tests/cluster/timeouts.yaml

  local flags=(--replications 1e7 -n 20 --rel-error 1e-9)
  ray dashboard "$config" </dev/null &>/dev/null &
  for _ in $(seq 60); do ss -ltn | grep -q :8265 && break || sleep 1; done
  local submit=(ray job submit --address http://127.0.0.1:8265 --working-dir jobs -- dynis run)
  if "${submit[@]}" nine-nodes.yaml "${flags[@]}" | tee "$scratch/refused.log"; then exit 1; fi
  grep -q 'temporary folder' "$scratch/refused.log"
  "${submit[@]}" nine-nodes.yaml "${flags[@]}" --out '~/results/as-job'
  ray rsync-down "$config" '~/results/' "$HOME/results/" </dev/null
  dynis run jobs/nine-nodes.yaml "${flags[@]}" --backend threads --out "$HOME/local/as-job"
  python "$compare" "$HOME/local/as-job" "$HOME/results/as-job"
}

"${@:-prepare}"
