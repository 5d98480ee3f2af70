// A call that fails changes no page, not even those before the bad part of its range.
#include "probe.h"

// No child touches the pages before its calls, so no old TLB entry can hide a change.
static void fail_to_protect(char *last_two) {
  say("mprotect, one page too many: %d", protect(last_two, 3));
  BYTE_AT(last_two) = 1;
  BYTE_AT(last_two + PAGE) = 1;
}

static void fail_to_unprotect(char *last_two) {
  need(protect(last_two, 2) == 0, "mprotect of the last two pages");
  say("munprotect, one page too many: %d", unprotect(last_two, 3));
  BYTE_AT(last_two) = 2;
}

// A check that this len gets past, by overflowing, leaves it to the loop to find the end.
static void fail_by_far(char *last_two) {
  protect(last_two, 0x100000);
  BYTE_AT(last_two) = 3;
}

int main(void) {
  char *last_two = new_pages(2);
  say("writing to the pages before it: %s", fate(fail_to_protect, last_two));
  say("writing to the pages before it: %s", fate(fail_to_unprotect, last_two));
  say("mprotect, 0x100000 pages, then writing: %s", fate(fail_by_far, last_two));
  exit();
}
