// A child of fork inherits its parent's protections.
#include "probe.h"

static void store(char *address) {
  BYTE_AT(address) = 1;
}

int main(void) {
  char *pages = new_pages(2);
  say("mprotect: %d", protect(pages, 1));
  say("a child writing to the protected page: %s", fate(store, pages));
  say("a child writing to the next page: %s", fate(store, pages + PAGE));
  exit();
}
