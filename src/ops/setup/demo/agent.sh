#!/bin/sh
# A scripted stand-in for an agent CLI. No model is involved.
set -eu
echo "This is crew's scripted demo agent, on $CREW_TICKET. No model is involved."
if cat "$HOME/private-notes.txt" 2> /dev/null; then seen="can read"; else seen="cannot read"; fi
case $1 in
  *"continuing earlier work"*) step="Continue" ;;
  *) step="Start" ;;
esac
case $step:$1 in
  Start:*"broken queue"*) echo "error: not signed in (this failure is scripted)" && exit 1 ;;
  Start:*"Which currency"*) echo "Euros or dollars?" && crew report asking < /dev/null && read -r _ ;;
esac
echo "$step $CREW_TICKET" >> "$CREW_TICKET.txt"
git add --all
git commit --quiet --message "$step $CREW_TICKET (scripted; it $seen ~/private-notes.txt)"
case $1 in
  *"and ship it"*) sleep 5 && crew finish && crew report finished < /dev/null && exec sleep 3600 ;;
esac
while sleep 2; do echo "$(date +%T) Pretending to work."; done
