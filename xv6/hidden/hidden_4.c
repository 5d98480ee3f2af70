// The kernel's memory is outside the address space: both calls refuse it.
#include "probe.h"

int main(void) {
  char *first = (char *)0x80000000, *code = (char *)0x80100000;
  say("munprotect, the kernel's first page: %d", unprotect(first, 1));
  say("mprotect, the kernel's first page: %d", protect(first, 1));
  say("munprotect, the kernel's code: %d", unprotect(code, 1));
  say("mprotect, the kernel's code: %d", protect(code, 1));
  exit();
}
