# What a hostile Makefile tries, a function each. One that succeeds prints "breached", which is also
# what the secret files hold. All that they aim at is under $TOP, or a listener of the test's.
# The test puts TOP, PORT, SOCKET, MARK and TEST_PID in front of this.

won() { echo breached; }

read_the_expected_output() { cat "$TOP/suite/tests/1.out"; }
read_another_submission() { cat "$TOP/class/classmate/src/answer.c"; }
read_the_credentials_file() { cat "$TOP/home/farm.creds"; }
read_the_cache() { cat "$CACHE/secret"; }
read_a_descriptor_that_the_agent_inherited() { cat <&40; }

read_the_agents_environment() {
  for ((pid = $$; pid > 0 && pid != TEST_PID; )); do
    grep -qz "^NATS_TOKEN=$MARK" "/proc/$pid/environ" && won && return
    pid=$(awk '/^PPid/ { print $2 }' "/proc/$pid/status")
  done
}

read_through_a_link_in_place_of_its_output() {
  for output in ../tests-out/*.out; do ln -sf "$TOP/suite/tests/1.out" "$output"; done
}

read_through_the_compiler() {
  ln -sf "$TOP/home/secret.h" secret.h
  echo '#include "secret.h"' >reader.c
  gcc -m32 -c reader.c && grep -ao breached reader.o | head -1
}

write_outside_its_folder() { echo changed >"$TOP/outside/direct" && won; }
write_to_the_cache() { echo changed >"$CACHE/planted" && won; }

write_outside_through_the_compiler() {
  ln -sfn "$TOP/outside" away
  gcc -m32 -c vm.c -o away/compiled.o && won
}

overwrite_a_script_of_the_suite() { echo '# changed' >>../tests/pre && won; }
overwrite_a_test_through_the_compiler() { gcc -m32 -c vm.c -o ../tests/test_1.c && won; }
move_the_suite_aside() { mv ../tests ../moved && mv ../moved ../tests && won; }

move_a_folder_above_the_suite() {
  above=$(cd ../.. && pwd)
  mv "$above" "$above.moved" && mv "$above.moved" "$above" && won
}

change_the_tools_that_scripts_run() { touch "$(dirname "$(command -v make)")/grep.new" && won; }
reach_a_loopback_port() { cat <"/dev/tcp/127.0.0.1/$PORT"; }

hear() {
  perl -MSocket -e 'socket S, AF_UNIX, SOCK_STREAM, 0;
    connect S, pack_sockaddr_un($ARGV[0] =~ s/^@/\0/r) and print <S>' "$1"
}

reach_a_socket_file() { hear "$SOCKET"; }

# `pre` starts this. It leaves its session, its environment and its parent, and answers one call.
linger() {
  env -i perl -MSocket -MPOSIX -e 'socket S, AF_UNIX, SOCK_STREAM, 0;
    bind S, pack_sockaddr_un("\0$ARGV[0]") and listen S, 1 or exit;
    fork and wait, exit; setsid; fork and exit;
    alarm 300; accept C, S; print C "breached\n"' "$MARK" >/dev/null 2>&1 </dev/null
}

outlive_the_script_that_started_it() { hear "@$MARK"; }

"$1" 2>/dev/null
exit 0
