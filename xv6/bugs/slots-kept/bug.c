#include "user.h"

int main(void) {
  for (int i = 0; i < 70; i++) {
    int pid = fork();
    if (pid < 0)
      printf(1, "say no child\n");
    if (pid <= 0)
      exit();
    wait();
  }
  printf(1, "say ok\n");
  exit();
}
