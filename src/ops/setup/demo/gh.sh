#!/bin/sh
# A scripted stand-in for gh. Nothing is sent to GitHub.
case "$1 $2" in
  "pr list") echo '[]' ;;
  "pr create") echo "https://github.invalid/demo/shop/pull/${4##*-}" ;;
  *) exit 1 ;;
esac
