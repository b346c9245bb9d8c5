#!/bin/sh
# A run's own Redis. `$1` is `check`, `ready` or `serve`; DATA, PORT and PASSWORD are set.
set -eu
case $1 in
  check) command -v redis-server > /dev/null; exit ;;
  ready) [ "$(REDISCLI_AUTH=$PASSWORD redis-cli -p "$PORT" ping)" = PONG ]; exit ;;
esac

cd "$DATA"
exec redis-server - << END
bind 127.0.0.1
port $PORT
requirepass $PASSWORD
appendonly yes
appendfsync always
END
