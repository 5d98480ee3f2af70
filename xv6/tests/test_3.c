// After fork, all of page 0 is unmapped in the child, and the rest of its memory is there.
#include "probe.h"

static void store(char *address) {
  BYTE_AT(address) = 1;
}

static void load(char *address) {
  (void)BYTE_AT(address);
}

int main(void) {
  say("writing to address 0: %s", fate(store, 0));
  say("reading the last byte of page 0: %s", fate(load, (char *)PAGE - 1));
  say("reading the heap: %s", fate(load, new_pages(1) + PAGE - 1));
  exit();
}
