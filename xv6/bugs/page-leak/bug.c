#include "user.h"

int main(void) {
  sbrk(8 << 20);
  for (int round = 0; round < 40; round++) {
    int child = fork();
    if (child == 0)
      exit();
    if (child < 0 || wait() != child) {
      printf(1, "say no child\n");
      exit();
    }
  }
  printf(1, "say ok\n");
  exit();
}
