# A `cp` for suites that fetch their own files by a path on their author's machine, as in
# `cp ~prof/p3/tests/test_1.c src`. A source outside the home that does not exist is looked for in
# the folder of the cases, which is in __xv6farm_cases, under ever shorter ends of its path.
function cp {
  local word rest words=() left=$#
  for word; do
    rest=
    ((--left == 0)) || [[ -e $word || ! $word =~ ^(/|~|\.\./) ]] || rest=$word
    while [[ $rest == */* ]]; do
      rest=${rest#*/}
      if [[ $rest && $rest != *..* ]] && builtin compgen -G "$__xv6farm_cases/$rest" >/dev/null; then
        words+=("$__xv6farm_cases"/$rest)
        continue 2
      fi
    done
    words+=("$word")
  done
  command cp "${words[@]}"
}
