#include "user.h"

static volatile int value;

int main(void) {
  value = 1;
  if (fork() == 0) {
    sleep(2);
    printf(1, value == 1 ? "say ok\n" : "say changed\n");
    exit();
  }
  value = 2;
  wait();
  printf(1, "say ok\n");
  exit();
}
