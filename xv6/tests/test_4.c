// A system call that is given a null pointer returns -1.
#include "probe.h"

int main(int argc, char **argv) {
  void *null = hidden_from_compiler(0);
  int ends[2], file = open(argv[0], O_RDONLY);
  need(file >= 0 && pipe(ends) == 0, "a file and a pipe");

  say("write: %d", write(ends[1], null, 8));
  say("read: %d", read(file, null, 8));
  say("fstat: %d", fstat(file, null));
  say("pipe: %d", pipe(null));
  say("open: %d", open(null, O_RDONLY));
  exit();
}
