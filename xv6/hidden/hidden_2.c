// A len so large that its size in bytes overflows is refused.
#include "probe.h"

// The count is given as text too, so that it does not matter how printf() writes hexadecimal.
static void try(char *page, int count, char *text) {
  say("mprotect, %s pages: %d", text, protect(page, count));
  say("munprotect, %s pages: %d", text, unprotect(page, count));
}

int main(void) {
  char *page = new_pages(2);
  try(page, 0x100000, "0x100000");     // in 32 bits, that is no bytes
  try(page, 0x100001, "0x100001");     // one page
  try(page, 0x80000, "0x80000");       // the most negative int
  try(page, 0x7fffffff, "0x7FFFFFFF"); // minus one page
  exit();
}
