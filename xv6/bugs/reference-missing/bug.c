#include "user.h"

int main(void) {
  char byte;
  int ends[2], fd = open("bug", 0), copy = dup(fd);
  close(fd);
  pipe(ends);
  close(ends[1]);
  printf(1, "say %d\n", read(copy, &byte, 1));
  exit();
}
