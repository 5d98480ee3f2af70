#include "user.h"

int main(void) {
  volatile char *page = sbrk(8192);
  *page = 7;
  sbrk(-8192);
  printf(1, "say %d\n", *page);
  exit();
}
