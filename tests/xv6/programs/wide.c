// On RISC-V: pointers whose low 32 bits are a good address, and whose high bits are not.
#include "fcntl.h"
#include "user.h"

static char *widen(const void *pointer) {
  return (char *)pointer + (1ul << 32);
}

int main(void) {
  printf(1, "write: %d; ", write(1, widen("x"), 1));
  printf(1, "open: %d; ", open(widen("README"), O_RDONLY));
  printf(1, "exec: %d; ", exec("echo", (char *[]){"echo", widen("ran"), 0}));
  printf(1, "mprotect: %d\n", mprotect(widen(main), 1));
  printf(1, "read %d\n", *widen(main));
}
