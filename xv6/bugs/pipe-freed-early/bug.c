#include "user.h"

int main(void) {
  int ends[2];
  char byte;
  pipe(ends);
  write(ends[1], "x", 1);
  close(ends[1]);
  read(ends[0], &byte, 1);
  printf(1, "say ok\n");
  exit();
}
