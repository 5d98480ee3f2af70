#!/usr/bin/env bash
# Builds the kernel in src/ and runs the tests on it. It takes the flags of `xv6farm test`:
# -h lists them.
cd "$(dirname "$0")" || exit 2

if [[ ! -d src ]]; then
  echo "test-null-pages.sh: there is no src/ in $PWD. Put your xv6 tree there." >&2
  exit 1
fi

[[ -f xv6farm ]] && exec bash ./xv6farm test "$@"
exec xv6farm test "$@"
