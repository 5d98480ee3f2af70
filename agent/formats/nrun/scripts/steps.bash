# What the agent has a suite's shell do (see shell.ts). Replies go to descriptor 3, each ended by a
# NUL. The suite's scripts run without that descriptor, so nothing that they start can reply.
# Scripts may define functions of any name, hence `builtin`. This must work in macOS's bash 3.2.

# The stock runner's variables, which scripts can see.
verbose=0

__xv6farm_reply() { builtin printf '%s\0' "$@" >&3; }

# Bash 4 and later call this. A script may well have sent the message to /dev/null.
command_not_found_handle() {
  builtin printf '%s\n' "$1" >>"$__xv6farm_not_found"
  builtin printf 'bash: %s: command not found\n' "$1" >&2
  return 127
}

# As under the stock runner, a script is split into words and joined again by `eval`, and all three
# run in one function.
__xv6farm_case() {
  local testnum=$2
  if [[ $__xv6farm_pre ]]; then
    builtin eval $__xv6farm_pre </dev/null 3>&-
    __xv6farm_reply prepared
    builtin read -r -u 3 __xv6farm_go
  fi
  builtin eval $__xv6farm_run </dev/null >"$__xv6farm_out" 2>"$__xv6farm_err" 3>&-
  __xv6farm_reply $?
  builtin eval $__xv6farm_post </dev/null 3>&-
  __xv6farm_reply ended
}

# Replies with pairs of a name and the command that would set it again, then with an empty name.
__xv6farm_state() {
  builtin printf 'options\0'
  builtin shopt -p
  builtin set +o
  builtin printf '\0umask\0'
  builtin umask -p
  builtin printf '\0aliases\0'
  builtin alias -p
  for __xv6farm_name in c f n s t u v; do
    builtin printf '\0ulimit %s\0ulimit -S -%s ' $__xv6farm_name $__xv6farm_name
    builtin ulimit -S -$__xv6farm_name
  done
  while IFS=' ' builtin read -r __xv6farm_first __xv6farm_flags __xv6farm_name; do
    if [[ ! $__xv6farm_name ]]; then
      builtin printf '\0variable %s\0' "$__xv6farm_first"
      builtin declare -p "$__xv6farm_first"
    elif [[ $__xv6farm_name != __xv6farm_* ]]; then
      builtin printf '\0function %s\0' "$__xv6farm_name"
      builtin declare -f -- "$__xv6farm_name"
      [[ $__xv6farm_flags != *x* ]] || builtin printf 'export -f %q' "$__xv6farm_name"
    fi
  done < <(builtin compgen -v; builtin declare -F)
  builtin printf '\0folder\0%s\0jobs\0' "$PWD"
  builtin jobs -pr
  builtin printf '\0\0'
} >&3 2>/dev/null
