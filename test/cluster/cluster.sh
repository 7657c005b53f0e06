#!/bin/bash
# A real one-node Kubernetes without Docker, for a Debian machine with Go, micromamba, root and cgroup v1. CLUSTER_NAME tells several apart.
#   cluster.sh build         make the programs and images, unless this machine has them
#   cluster.sh up | down     start a new, empty cluster; remove it
#   cluster.sh exec CMD...   run a command on the node, with KUBECONFIG and PATH set
#   cluster.sh image NAME [FOLDER]   build the Dockerfile (on ARG NODE_IMAGE, after npm ci there) and copy it into the cluster
set -euo pipefail
HERE=$(dirname "$(readlink -f "$0")")
export CACHE=${CLUSTER_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/test-cluster}
NODE_NAME=test-cluster${CLUSTER_NAME:+-$CLUSTER_NAME}
export STATE=$CACHE/state${CLUSTER_NAME:+-$CLUSTER_NAME}
export KUBECONFIG=$STATE/kubeconfig PATH=$CACHE/bin:$PATH

# The node's cgroups are children of the caller's, so the caller's limits go on applying.
enter_child_cgroups() {
  local controller path parent child
  while IFS=: read -r _ controller path; do
    [ -n "$controller" ] || continue
    parent=/sys/fs/cgroup/${controller#name=}${path%/} child=$parent/$NODE_NAME
    mkdir -p "$child" && echo "$child" >>"$STATE/cgroups"
    if [ "$controller" = cpuset ]; then for file in cpus mems; do cat "$parent/cpuset.$file" >"$child/cpuset.$file"; done; fi
    echo $BASHPID >"$child/cgroup.procs"
  done <<<"$(cat /proc/self/cgroup)"
}

running() { [ -f "$STATE/pid" ] && grep -qs /node.sh "/proc/$(cat "$STATE/pid")/cmdline"; }

up() {
  down
  mkdir -p "$STATE"
  (
    enter_child_cgroups
    echo $BASHPID >"$STATE/pid"
    exec setsid unshare --net --mount --uts --ipc --cgroup --pid --kill-child --mount-proc "$HERE/node.sh"
  ) </dev/null >"$STATE/node.log" 2>&1 &
  for _ in $(seq 120); do
    sleep 1
    [ -f "$STATE/ready" ] && return
    running || break
  done
  echo "The cluster did not start: see the logs in $STATE" >&2
  return 1
}

down() {
  if running; then kill -KILL "$(cat "$STATE/pid")"; fi # Ending process 1 of the namespace ends all in it.
  [ -f "$STATE/cgroups" ] && while read -r cgroup; do
    for _ in $(seq 50); do
      [ -d "$cgroup" ] || break
      find "$cgroup" -depth -type d -delete 2>/dev/null || sleep 0.2
    done
  done <"$STATE/cgroups"
  rm -rf "$STATE"
}

on_node() {
  running || { echo "No cluster is up" >&2; return 1; }
  nsenter --target "$(pgrep -P "$(cat "$STATE/pid")")" --net --mount --uts --pid --wdns="$PWD" "$@"
}

# npm inside the build works offline, from the cache that npm ci filled on this machine.
image() {
  printf 'offline=true\ncache=/npm-cache\nupdate-notifier=false\n' >"$CACHE/npmrc"
  buildah build --quiet --layers --isolation chroot --pull-never --build-arg NODE_IMAGE=localhost/node:local \
    -v "$(npm config get cache):/npm-cache" -v "$CACHE/npmrc:/usr/local/etc/npmrc" -t "$1" "${2:-.}"
  rm -f "$STATE/load.tar"
  buildah push -q "$1" "docker-archive:$STATE/load.tar:$1"
  on_node ctr -n k8s.io images import --local "$STATE/load.tar"
}

# The copy of build.sh says that it has run to its end, and with which versions.
build() {
  if ! cmp -s "$HERE/build.sh" "$CACHE/built-by.sh" || ! buildah inspect localhost/node:local >/dev/null 2>&1; then
    "$HERE/build.sh"
    cp "$HERE/build.sh" "$CACHE/built-by.sh"
  fi
  "$HERE/crds.sh"
}

case ${1:-} in
  build | up | down) "$1" ;;
  exec) on_node "${@:2}" ;;
  image) image "${@:2}" ;;
  *) sed -n '2,6s/^# //p' "$0" >&2; exit 2 ;;
esac
