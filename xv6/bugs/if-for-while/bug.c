#include "user.h"

int main(void) {
  int ends[2];
  char bytes[4];
  pipe(ends);
  for (int i = 0; i < 2; i++) {
    if (fork() == 0) {
      mprotect(bytes, 1);
      write(ends[1], "x", 1);
      exit();
    }
  }
  sleep(2);
  munprotect(bytes, 1);
  sleep(2);
  printf(1, read(ends[0], bytes, 4) == 1 ? "say one got through\n" : "say both got through\n");
  exit();
}
