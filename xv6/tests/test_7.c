// munprotect returns 0, and makes protected pages writable again.
#include "probe.h"

int main(void) {
  char *pages = new_pages(2);
  say("mprotect: %d", protect(pages, 2));
  say("munprotect: %d", unprotect(pages, 2));
  BYTE_AT(pages) = 'a';
  BYTE_AT(pages + PAGE) = 'b';
  say("the pages hold %c and %c", BYTE_AT(pages), BYTE_AT(pages + PAGE));
  exit();
}
