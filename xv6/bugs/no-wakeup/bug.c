#include "user.h"

int main(void) {
  int ends[2];
  char byte = 0;
  pipe(ends);
  if (fork() == 0) {
    sleep(2);
    close(ends[1]);
    sleep(1000);
  }
  close(ends[1]);
  read(ends[0], &byte, 1);
  printf(1, "say ok\n");
  exit();
}
