// A page that sbrk has given back is outside the address space, and its protection goes with it.
#include "probe.h"

int main(void) {
  char *page = new_pages(2) + PAGE;
  need(protect(page, 1) == 0, "mprotect of a heap page");
  need(sbrk(-PAGE) != (char *)-1, "a heap that shrinks");
  say("mprotect of the page that has gone: %d", protect(page, 1));
  say("munprotect of the page that has gone: %d", unprotect(page, 1));
  need(new_pages(1) == page, "a heap that grows again");
  BYTE_AT(page) = 1;
  say("a new page in its place holds %d", BYTE_AT(page));
  exit();
}
