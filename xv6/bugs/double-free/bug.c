#include "user.h"

int main(void) {
  for (int round = 0; round < 8; round++) {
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
