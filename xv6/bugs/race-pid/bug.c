#include "user.h"

static void work(int worker) {
  for (int i = 0; i < 12; i++) {
    if (fork() == 0)
      exit();
    wait();
  }
}
