// Both calls return -1 if addr is not page-aligned, or if len is not positive.
#include "probe.h"

int main(void) {
  char *pages = new_pages(3);
  say("mprotect, one byte into a page: %d", protect(pages + 1, 1));
  say("mprotect, half way into a page: %d", protect(pages + PAGE / 2, 1));
  say("mprotect, 0 pages: %d", protect(pages, 0));
  say("mprotect, -1 pages: %d", protect(pages, -1));
  BYTE_AT(pages + PAGE - 1) = 1;
  say("the page is still writable");

  say("munprotect, one byte into a page: %d", unprotect(pages + 1, 1));
  say("munprotect, half way into a page: %d", unprotect(pages + PAGE / 2, 1));
  say("munprotect, 0 pages: %d", unprotect(pages, 0));
  say("munprotect, -1 pages: %d", unprotect(pages, -1));
  exit();
}
