# Starts the Redis that holds balances, with these arguments. A pod with no data first copies that of the pod that it
# replaces, which is still behind the Service $PEER. Kubernetes reads this as a command, where two dollar signs mean one.
ready=/dev/shm/ready
rm -f $ready
if [ -d /claim ]; then
  cd /claim || exit 1
  # A write is on the volume before it is acknowledged.
  set -- "$@" --appendfsync always
  tries=10
else
  cd /data || exit 1
  # A write is in the file before it is acknowledged. Syncing would gain nothing, as the file goes with the node.
  set -- "$@" --appendfsync no
  tries=3
fi
REDISCLI_AUTH=$(cat /etc/redis/password)
export REDISCLI_AUTH

# call HOST PORT COMMAND...
call() {
  host=$1 at=$2
  shift 2
  # BusyBox's timeout leaves an orphan for process 1, so the frequent calls to our own server go without.
  limit=
  [ "$host" = 127.0.0.1 ] || limit='timeout 2'
  if command -v redis-cli >/dev/null; then
    $limit redis-cli -h "$host" -p "$at" "$@"
  else
    printf 'AUTH %s\r\n%s\r\nQUIT\r\n' "$REDISCLI_AUTH" "$*" | $limit nc "$host" "$at"
  fi 2>/dev/null
}

own() { call 127.0.0.1 "$port" "$@"; }

# A new pod's DNS and network policies can take a moment.
peer_answers() {
  for try in $(seq $tries); do
    [ "$try" = 1 ] || sleep 1
    answer=$(call "$PEER" 6379 PING)
    case $answer in
      '') ;;
      *PONG*) return ;;
      # To start empty would end that pod, and its data with it. Failing here stops the rollout.
      *)
        echo "Cannot copy the data of $PEER. If the Secret's password has changed, put the old one back. It says: $answer" >&2
        exit 1
        ;;
    esac
  done
  return 1
}

is_synced() {
  [ "$(own INFO | grep -cE '^(master_link_status:up|aof_enabled:1|aof_rewrite_(in_progress|scheduled):0)')" = 4 ]
}

# The old pod is stopped once this one is ready, and hands over its last writes as it stops. Only then does the clients'
# port open, so that the two never both take writes.
take_over() {
  until is_synced; do
    peer_answers || break
    sleep 1
  done
  rm .unsynced
  touch $ready
  until own INFO replication | grep -q master_link_status:down; do sleep 0.05; done
  until own REPLICAOF NO ONE >/dev/null && own INFO replication | grep -q role:master; do sleep 0.05; done
  until call 127.0.0.1 6379 PING | grep -q PONG; do own CONFIG SET port 6379 >/dev/null || sleep 0.05; done
}

await_load() {
  until own PING | grep -q PONG; do sleep 0.2; done
  touch $ready
}

# A deleted pod's successor starts before that one has ended, and two must not write one claim's files.
if command -v flock >/dev/null; then
  exec 9>.lock
  flock 9
fi

if { [ ! -d appendonlydir ] || [ -e .unsynced ]; } && peer_answers; then
  port=6380
  touch .unsynced
  take_over &
  set -- "$@" --replicaof "$PEER" 6379
else
  port=6379
  rm -f .unsynced
  await_load &
fi
# As process 1, Redis gets SIGTERM itself.
exec redis-server --port $port --requirepass "$REDISCLI_AUTH" --masterauth "$REDISCLI_AUTH" "$@"
