#!/bin/sh
# A run's own PostgreSQL. `$1` is `check`, `ready` or `serve`; DATA, PORT and PASSWORD are set.
set -eu
for folder in /usr/lib/postgresql/*/bin /usr/pgsql-*/bin /opt/homebrew/opt/postgresql*/bin; do
  if [ -x "$folder/postgres" ]; then PATH=$folder:$PATH; fi
done
case $1 in
  check) command -v postgres > /dev/null; exit ;;
  ready) exec pg_isready --quiet --host 127.0.0.1 --port "$PORT" ;;
esac

# PostgreSQL refuses to run as root. In a namespace of its own, root can be someone else.
as=""
if [ "$(id -u)" = 0 ]; then as="unshare --user --map-user=65534 --map-group=65534"; fi
if [ ! -d "$DATA/cluster" ]; then
  rm -rf "$DATA/new"
  printf %s "$PASSWORD" > "$DATA/password"
  $as initdb --pgdata "$DATA/new" --username crew --pwfile "$DATA/password" --auth scram-sha-256 --encoding UTF8 --no-locale --no-sync
  rm "$DATA/password"
  echo "CREATE DATABASE crew" | $as postgres --single -F -D "$DATA/new" postgres > /dev/null
  mv "$DATA/new" "$DATA/cluster"
fi
# A pid from an earlier sandbox means nothing in this one.
rm -f "$DATA/cluster/postmaster.pid"
# shellcheck disable=SC2086 # $as is several words, or none.
exec $as postgres -D "$DATA/cluster" -p "$PORT" -h 127.0.0.1 -k "" -c fsync=off
