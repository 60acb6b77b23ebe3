#!/bin/sh
# A stand-in for an SDE's script. Its bf_switchd is netlr-bench, and `$SDE/cables` has its ports.
# Like the real one, it stays as the driver's parent.
[ "$1 $3 $4 $5" = "-p --server-listen-local-only -- --background" ] || { echo "unexpected: $*"; exit 1; }
program=$(cat "$SDE_INSTALL/share/p4/targets/tofino/$2.conf") || exit
echo "$2" >> "$SDE/starts"
bf_switchd p4 serve "$program" --name "$2" --status-port 7777 $(cat "$SDE/cables")
echo "the driver ended with status $?"
