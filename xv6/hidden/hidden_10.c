// A range may cross from one page table into the next.
#include "probe.h"

enum { TABLE_SPAN = 1024 * PAGE };

static char *boundary;

static void protect_across_and_store(char *address) {
  need(protect(boundary - PAGE, 2) == 0, "mprotect of the two pages");
  BYTE_AT(address) = 1;
}

// A layout whose heap cannot reach the next table has no such range, and is tried on any two pages.
int main(void) {
  char *start = new_pages(1);
  sbrk(-(uint)(start + PAGE) % TABLE_SPAN);
  boundary = new_pages(2);
  say("writing below the boundary: %s", fate(protect_across_and_store, boundary - 1));
  say("writing above the boundary: %s", fate(protect_across_and_store, boundary));
  say("writing past the range: %s", fate(protect_across_and_store, boundary + PAGE));
  exit();
}
