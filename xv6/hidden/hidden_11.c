// Reads of a protected page still work for the kernel, and for the processor fetching code.
#include "probe.h"

static void protect_code_and_store(char *code) {
  say("mprotect of running code: %d", protect(code - (uint)code % PAGE, 1));
  BYTE_AT(code) = BYTE_AT(code);
}

int main(void) {
  char *page = new_pages(1), received[8] = "";
  int ends[2];
  strcpy(page, "hello");
  need(pipe(ends) == 0 && protect(page, 1) == 0, "a pipe, and mprotect of a heap page");
  say("write from a protected page: %d", write(ends[1], page, 5));
  close(ends[1]);
  read(ends[0], received, 5);
  say("what came out of the pipe: %s", received);
  say("writing to that code: %s", fate(protect_code_and_store, (char *)protect_code_and_store));
  exit();
}
