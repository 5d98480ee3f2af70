#include "user.h"

int main(void) {
  if (fork() == 0) {
    sleep(2);
    exit();
  }
  wait();
  printf(1, "say ok\n");
  exit();
}
