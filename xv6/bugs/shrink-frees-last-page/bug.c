#include "user.h"

int main(void) {
  char *kept = sbrk(8192);
  kept[100] = 7;
  sbrk(-8000);
  sbrk(8000);
  if (kept[100] != 7)
    exit();
  printf(1, "say ok\n");
  exit();
}
