#include "user.h"

int main(void) {
  if (fork() == 0)
    exit();
  wait();
  mkdir("folder");
  printf(1, "say ok\n");
  exit();
}
