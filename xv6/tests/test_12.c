// len counts pages: exactly that many are protected.
#include "probe.h"

static char *pages;

static void protect_middle_and_store(char *address) {
  need(protect(pages + PAGE, 3) == 0, "mprotect of pages 1 to 3");
  BYTE_AT(address) = 1;
}

int main(void) {
  pages = new_pages(5);
  for (int i = 0; i < 5; i++)
    say("writing to heap page %d: %s", i, fate(protect_middle_and_store, pages + i * PAGE));
  exit();
}
