#include "user.h"

int main(void) {
  char *kept = sbrk(8192) + 4096;
  *kept = 7;
  for (int i = 0; i < 3; i++)
    if (fork() == 0)
      exit();
  while (wait() > 0)
    ;
  sbrk(65536);
  if (*kept != 7)
    exit();
  printf(1, "say ok\n");
  exit();
}
