#include "user.h"

int main(void) {
  char byte;
  if (fork() == 0) {
    mprotect(&byte, 1);
    exit();
  }
  sleep(2);
  munprotect(&byte, 1);
  munprotect(&byte, 1);
  mprotect(&byte, 1);
  wait();
  printf(1, "say ok\n");
  exit();
}
