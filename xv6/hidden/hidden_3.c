// Page 0 is outside the address space: both calls refuse a range that includes it.
#include "probe.h"

int main(void) {
  say("mprotect(0, 1): %d", protect(0, 1));
  say("munprotect(0, 1): %d", unprotect(0, 1));
  say("munprotect(0, 2): %d", unprotect(0, 2));
  say("mprotect(0, 2): %d", protect(0, 2));
  exit();
}
