#include "user.h"

static void work(int worker) {
  for (int i = 0; i < 200; i++) {
    close(dup(1));
    if (i % 50 == 0)
      sleep(1);
  }
}
