// Protections pass down through every fork, and each process can then change its own.
#include "probe.h"

static void store(char *page) {
  BYTE_AT(page) = 1;
}

static void leave_it_to_a_child(char *page) {
  say("a grandchild writing: %s", fate(store, page));
}

static void unprotect_and_store(char *page) {
  unprotect(page, 1);
  BYTE_AT(page) = 2;
}

int main(void) {
  char *page = new_pages(1);
  need(protect(page, 1) == 0, "mprotect of a heap page");
  say("its parent: %s", fate(leave_it_to_a_child, page));
  say("a child that calls munprotect, writing: %s", fate(unprotect_and_store, page));
  say("a later child, writing: %s", fate(store, page));
  exit();
}
