#include "user.h"

int main(void) {
  mprotect(sbrk(4096), 1);
  sbrk(-4096);
  printf(1, "say ok\n");
  exit();
}
