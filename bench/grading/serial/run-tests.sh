#!/bin/bash
# The least that a serial runner does: `pre`, unless -s, and then each N.run against its N.out,
# or only that of -t N.
testdir=tests
mkdir -p tests-out
[[ " $* " == *' -s '* || ! -e tests/pre ]] || . tests/pre
[[ " $* " =~ \ -t\ ([0-9]+)\  ]] && only=${BASH_REMATCH[1]}
for stem in $(cd tests && printf '%s\n' ${only:-[0-9]*}.run | cut -d. -f1 | sort -n); do
  (eval $(<"tests/$stem.run")) >"tests-out/$stem.out" 2>"tests-out/$stem.err"
  cmp -s "tests/$stem.out" "tests-out/$stem.out" && outcome=passed || outcome=failed
  echo "test $stem: $outcome"
done
