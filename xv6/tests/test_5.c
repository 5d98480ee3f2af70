// mprotect returns 0, and a protected page can still be read.
#include "probe.h"

int main(void) {
  char *page = new_pages(1);
  strcpy(page, "still here");
  say("mprotect: %d", protect(page, 1));
  say("the page holds: %s", page);
  exit();
}
