#!/bin/sh
# A scripted stand-in for an agent CLI. No model is involved.
set -eu
echo "This is crew's scripted demo agent, on $CREW_TICKET. No model is involved."
if cat "$HOME/private-notes.txt" 2> /dev/null; then seen="can read"; else seen="cannot read"; fi
case $1 in
  *"continuing earlier work"*) step="Continue" ;;
  *) step="Start" ;;
esac
echo "$step $CREW_TICKET" >> "$CREW_TICKET.txt"
git add --all
git commit --quiet --message "$step $CREW_TICKET (scripted; it $seen ~/private-notes.txt)"
echo "Committed. Waiting, as a real agent does at the end of its turn."
exec sleep 3600
