// After exec, reading through a null pointer kills the process.
#include "probe.h"

int main(int argc, char **argv) {
  if (argc > 1) {
    say("the new program is running");
    (void)BYTE_AT(0);
    say("it read address 0, and lived");
    exit();
  }
  if (fork() == 0) {
    exec(argv[0], (char *[]){argv[0], "again", 0});
    need(0, "exec");
  }
  wait();
  say("the parent carries on");
  exit();
}
