#include "user.h"

int main(void) {
  char *page = sbrk(8192);
  page += -(uint)(long)page % 4096;
  mprotect(page, 1);
  munprotect(page, 1);
  *page = 1;
  printf(1, "say ok\n");
  exit();
}
