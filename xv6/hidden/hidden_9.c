// The calls set a page's state, and neither toggle nor count it.
#include "probe.h"

static void protect_twice(char *page) {
  protect(page, 1);
  protect(page, 1);
  BYTE_AT(page) = 1;
}

static void protect_twice_unprotect_once(char *page) {
  protect(page, 1);
  protect(page, 1);
  unprotect(page, 1);
  BYTE_AT(page) = 2;
}

static void only_unprotect(char *page) {
  unprotect(page, 1);
  BYTE_AT(page) = 3;
}

int main(void) {
  char *page = new_pages(1);
  say("mprotect twice, then writing: %s", fate(protect_twice, page));
  say("munprotect once more, then writing: %s", fate(protect_twice_unprotect_once, page));
  say("munprotect of a writable page, then writing: %s", fate(only_unprotect, page));
  exit();
}
