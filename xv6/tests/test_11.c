// Both calls return -1 if any of the range is past the end of the address space.
#include "probe.h"

int main(void) {
  char *last_two = new_pages(2), *end = last_two + 2 * PAGE;
  say("mprotect, up to the end: %d", protect(last_two, 2));
  say("munprotect, up to the end: %d", unprotect(last_two, 2));
  say("mprotect, one page too many: %d", protect(last_two, 3));
  say("munprotect, one page too many: %d", unprotect(last_two, 3));
  say("mprotect, starting at the end: %d", protect(end, 1));
  say("munprotect, starting at the end: %d", unprotect(end, 1));
  exit();
}
