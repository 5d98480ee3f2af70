// mprotect takes effect at once, even on a page that was written a moment before.
#include "probe.h"

// The first write leaves a writable entry in the TLB. Nothing here sleeps or prints between the
// two, since a switch to another process would flush it.
static void store_protect_store(char *page) {
  BYTE_AT(page) = 1;
  protect(page, 1);
  BYTE_AT(page) = 2;
}

// A timer tick can flush it too, but not three times running.
int main(void) {
  char *page = new_pages(1);
  int through = 0;
  for (int i = 0; i < 3; i++)
    through += survives(store_protect_store, page);
  say("writes that got through: %d of 3", through);
  exit();
}
