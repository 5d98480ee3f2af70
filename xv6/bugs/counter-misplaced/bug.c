#include "fcntl.h"
#include "stat.h"
#include "user.h"

int main(void) {
  int ends[2];
  char byte;
  pipe(ends);
  int before = uptime();
  write(ends[1], "abc", 3);
  for (int i = 0; i < 3; i++)
    read(ends[0], &byte, 1);
  printf(1, "say %d reads\n", uptime() - before);
  exit();
}
