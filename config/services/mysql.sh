#!/bin/sh
# A run's own MariaDB or MySQL. `$1` is `check`, `ready` or `serve`; DATA, PORT and PASSWORD are set.
set -eu
PATH=$PATH:/usr/sbin:/usr/libexec
server=$(command -v mariadbd || command -v mysqld)
case $1 in
  check) exit ;;
  ready) MYSQL_PWD=$PASSWORD exec "$(command -v mariadb || command -v mysql)" --no-defaults -h 127.0.0.1 -P "$PORT" -u crew -e "SELECT 1" crew ;;
esac

cd "$DATA"
user=""
if [ "$(id -u)" = 0 ]; then user=--user=root; fi
if [ ! -d tables ]; then
  rm -rf new
  if installer=$(command -v mariadb-install-db); then
    "$installer" --no-defaults --datadir="$DATA/new" --skip-test-db --skip-name-resolve --innodb-log-file-size=8M $user > /dev/null
  else
    "$server" --no-defaults --initialize --datadir="$DATA/new" $user
  fi
  mv new tables
fi
cat > start.sql << END
CREATE DATABASE IF NOT EXISTS crew;
CREATE USER IF NOT EXISTS crew@'127.0.0.1' IDENTIFIED BY '$PASSWORD';
GRANT ALL ON *.* TO crew@'127.0.0.1';
END
# The socket's path is relative, since the whole one may be too long.
exec "$server" --no-defaults $user --datadir="$DATA/tables" --bind-address=127.0.0.1 --port="$PORT" --socket=mysql.sock \
  --skip-name-resolve --innodb-log-file-size=8M --init-file="$DATA/start.sql"
