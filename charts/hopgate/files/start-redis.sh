# Starts the rate limits' Redis, with these arguments. A pod with no data first copies that of the pod that it replaces,
# which is still behind the Service $PEER. Kubernetes reads this as a command, where two dollar signs mean one.
cd /data || exit 1
REDISCLI_AUTH=$(cat /etc/redis/password)
export REDISCLI_AUTH

call() {
  host=$1
  shift
  # BusyBox's timeout leaves an orphan for process 1, so the frequent calls to our own server go without.
  limit=
  [ "$host" = 127.0.0.1 ] || limit='timeout 2'
  if command -v redis-cli >/dev/null; then
    $limit redis-cli -h "$host" "$@"
  else
    printf 'AUTH %s\r\n%s\r\nQUIT\r\n' "$REDISCLI_AUTH" "$*" | $limit nc "$host" 6379
  fi 2>/dev/null
}

# A new pod's DNS and network policies can take a moment.
peer_answers() {
  for pause in 0 1 1; do
    sleep $pause
    call "$PEER" PING | grep -q PONG && return
  done
  return 1
}

is_synced() {
  [ "$(call 127.0.0.1 INFO | grep -cE '^(master_link_status:up|aof_enabled:1|aof_rewrite_(in_progress|scheduled):0)')" = 4 ]
}

# The pod becomes ready when .unsynced goes, and only then is the old one stopped. Until it has stopped, both take writes.
take_over() {
  until is_synced; do
    peer_answers || break
    sleep 1
  done
  rm .unsynced
  until call 127.0.0.1 INFO replication | grep -q master_link_status:down; do sleep 0.2; done
  until call 127.0.0.1 REPLICAOF NO ONE >/dev/null && call 127.0.0.1 INFO replication | grep -q role:master; do sleep 0.2; done
}

# A deleted pod's successor starts before that one has ended, and two must not write one claim's files.
if command -v flock >/dev/null; then
  exec 9>.lock
  flock 9
fi

if { [ ! -d appendonlydir ] || [ -e .unsynced ]; } && peer_answers; then
  touch .unsynced
  take_over &
  set -- "$@" --replicaof "$PEER" 6379 --replica-read-only no
else
  rm -f .unsynced
fi
# As process 1, Redis gets SIGTERM itself.
exec redis-server /etc/redis/redis.conf "$@"
