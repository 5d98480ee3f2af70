#include "user.h"

int main(void) {
  for (int i = 0; i < 2; i++)
    if (fork() == 0)
      while (1)
        continue;
  sleep(5);
  printf(1, "say ok\n");
  exit();
}
