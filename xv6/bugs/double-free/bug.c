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
  int (*pages)[1024] = (void *)sbrk(32 * sizeof *pages);
  for (int i = 0; i < 32; i++)
    pages[i][0] = i;
  for (int i = 0; i < 32; i++)
    if (pages[i][0] != i)
      exit();
  printf(1, "say ok\n");
  exit();
}
