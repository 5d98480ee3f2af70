# Stands on PATH under each tool's name, and asks the agent what to do. A build runs it some 300
# times, so it uses only the shell's builtins. The agent puts $mail and $slots in front of this.

# Takes a name and a word of context, then the arguments, which the reply sees as its own.
ask() {
  slot=0 tries=0
  # With noclobber, writing the request is also taking the slot.
  set -C
  until { printf '%s\0' "$PWD" "$listing" "$@" >"$slots$slot"; } 2>/dev/null; do
    slot=$((slot + 1))
    [ -p "$mail/wake$slot" ] && continue
    slot=0 tries=$((tries + 1))
    [ $tries -lt 6000 ] || { echo "xv6farm: ${0##*/} cannot write ${slots}0" >&2; exit 126; }
    sleep 0.05
  done
  set +C
  echo "+$slot" >"$mail/requests"
  read -r _ <"$mail/wake$slot"
  shift 2
  . "$mail/reply$slot"
}

# Each reply starts with this.
release() {
  echo "-$slot" >"$mail/requests"
}

# gcc looks for as and ld on PATH, and must find the real ones.
run_real() {
  PATH=:$PATH:
  case $PATH in *":$mail/bin:"*) PATH=${PATH%%":$mail/bin:"*}:${PATH#*":$mail/bin:"} ;; esac
  PATH=${PATH#:}
  PATH=${PATH%:}
  exec "$@"
}

# Takes a file for make's errors, then the command. They go to a file, not through tee, which
# would wait for any server that a recipe has left running. A make that is to wait for gdb also
# gets our own stderr, as 8, so that the stand-in for QEMU can pass the file on (see client.pl).
watch_make() {
  errors=$1
  shift
  if [ -n "$awaits_gdb" ]; then
    { XV6FARM_IN_MAKE=1 XV6FARM_HELD_ERRORS=$errors "$@" <&9 9<&- 8>&2 2>>"$errors" & } 9<&0
  else
    { XV6FARM_IN_MAKE=1 "$@" <&9 9<&- 2>"$errors" & } 9<&0
  fi
  trap 'kill $! 2>/dev/null' HUP INT TERM
  wait $!
  status=$?
  trap - HUP INT TERM
  if [ $status != 0 ]; then
    ask failed "$errors"
  elif [ -s "$errors" ]; then
    cat "$errors" >&2
  fi
  exit $status
}

cd -P . || exit
listing=
case ${0##*/} in
  *objdump*) for file in *.asm; do [ "$file" -ef /dev/fd/1 ] && listing=$file; done ;;
esac
case ${0##*/} in
  make | gmake) ask "${0##*/}" "$XV6FARM_IN_MAKE" "$@" ;;
  *)
    settings=$CPATH$C_INCLUDE_PATH$LIBRARY_PATH$COMPILER_PATH$GCC_EXEC_PREFIX
    ask "${0##*/}" "$settings$DEPENDENCIES_OUTPUT$LDEMULATION$GNUTARGET" "$@"
    ;;
esac
