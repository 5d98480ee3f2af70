// cat [FILE]...: copies files to the standard output.
#include "inputs.h"

static void copy(int fd, char *name) {
  static char block[512];
  int size;
  while ((size = read(fd, block, sizeof block)) > 0) {
    if (write(1, block, size) < 0) {
      printf(2, "cat: cannot write the output\n");
      exit();
    }
  }
  if (size < 0)
    printf(2, "cat: cannot read %s\n", name);
}

int main(int argc, char **argv) {
  for_each_input("cat", argv + 1, copy);
  return 0;
}
