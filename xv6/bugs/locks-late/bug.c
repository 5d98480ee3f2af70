#include "user.h"

// The bugs show in the middle of a long trace, after the same locks have often been taken rightly.
int main(void) {
  for (int i = 0; i < 2000; i++)
    kill(400);
  kill(1);
  wait();
  kill(999);
  for (volatile int i = 0; i < 1000000; i++)
    ;
  printf(1, "say ok\n");
  exit();
}
