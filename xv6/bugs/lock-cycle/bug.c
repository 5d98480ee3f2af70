#include "user.h"

int main(void) {
  if (fork() == 0)
    while (1)
      kill(999);
  for (int i = 0; i < 200; i++)
    if (fork() == 0)
      exit();
    else
      wait();
  printf(1, "say ok\n");
  exit();
}
