// A system call returns -1 for a pointer past the end of the address space, or into the kernel.
#include "probe.h"

int main(int argc, char **argv) {
  char *end = new_pages(1) + PAGE, *kernel = hidden_from_compiler(0x80100000);
  int ends[2], file = open(argv[0], O_RDONLY);
  need(file >= 0 && pipe(ends) == 0, "a file and a pipe");

  say("write, from past the end: %d", write(ends[1], end, 8));
  say("read, to past the end: %d", read(file, end, 8));
  say("write, from the kernel: %d", write(ends[1], kernel, 8));
  say("read, to the kernel: %d", read(file, kernel, 8));
  say("read, to a range that wraps around: %d", read(file, hidden_from_compiler(-4), 8));
  say("open, a path in the kernel: %d", open(kernel, O_RDONLY));
  end[-1] = '/';
  say("open, a path that runs off the end: %d", open(end - 1, O_RDONLY));
  exit();
}
