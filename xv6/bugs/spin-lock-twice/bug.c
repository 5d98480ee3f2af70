#include "user.h"

int main(void) {
  if (fork() == 0)
    exit();
  wait();
  printf(1, "say ok\n");
  exit();
}
