#include "user.h"

int main(void) {
  int result = mprotect((void *)(((long)sbrk(8192) + 4095) & -4096), 1);
  if (result != 0) {
    printf(1, "say got %d\n", result);
    exit();
  }
  printf(1, "say ok\n");
  exit();
}
