#include "user.h"

int main(void) {
  int ends[2];
  pipe(ends);
  close(ends[0]);
  close(ends[1]);
  printf(1, "say ok\n");
  exit();
}
