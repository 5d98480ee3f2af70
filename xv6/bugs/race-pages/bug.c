#include "user.h"

static void work(int worker) {
  for (int i = 0; i < 400; i++) {
    sbrk(4096);
    sbrk(-4096);
  }
}
