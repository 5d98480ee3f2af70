// A write to a protected page kills the process.
#include "probe.h"

static void protect_and_store(char *page) {
  say("mprotect: %d", protect(page, 1));
  BYTE_AT(page + 100) = 1;
}

int main(void) {
  say("writing to the page: %s", fate(protect_and_store, new_pages(1)));
  exit();
}
