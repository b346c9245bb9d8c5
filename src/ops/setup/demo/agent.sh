#!/bin/sh
# A scripted stand-in for an agent CLI. No model is involved.
set -eu

# Tells crew that the turn has ended, as a real CLI's hook does, and waits for a message.
end_turn() {
  crew report finished < /dev/null
  read -r _
}

echo "This is crew's scripted demo agent, on $CREW_TICKET. No model is involved."
if cat "$HOME/private-notes.txt" 2> /dev/null; then seen="can read"; else seen="cannot read"; fi
case $1 in
  *"continuing earlier work"*) step="Continue" ;;
  *) step="Start" ;;
esac
case $step:$1 in
  Start:*"broken queue"*) echo "error: not signed in (this failure is scripted)" && exit 1 ;;
  Start:*"Which currency"*) crew ask "Should prices show in euros or in dollars?" && end_turn ;;
esac
echo "$step $CREW_TICKET" >> "$CREW_TICKET.txt"
git add --all
git commit --quiet --message "$step $CREW_TICKET (scripted; it $seen ~/private-notes.txt)"
case $1 in
  *"and ship it"*) sleep 5 && crew finish && while end_turn; do :; done ;;
  *"forget to finish"*) end_turn && crew finish && while end_turn; do :; done ;;
esac
while sleep 2; do echo "$(date +%T) Pretending to work."; done
