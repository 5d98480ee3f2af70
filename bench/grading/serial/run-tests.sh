#!/bin/bash
# The least that a serial runner does: `pre`, unless -s, and then each N.run against its N.out.
testdir=tests
mkdir -p tests-out
[[ " $* " == *' -s '* || ! -e tests/pre ]] || . tests/pre
for stem in $(cd tests && printf '%s\n' [0-9]*.run | cut -d. -f1 | sort -n); do
  (eval $(<"tests/$stem.run")) >"tests-out/$stem.out" 2>"tests-out/$stem.err"
  cmp -s "tests/$stem.out" "tests-out/$stem.out" && outcome=passed || outcome=failed
  echo "test $stem: $outcome"
done
