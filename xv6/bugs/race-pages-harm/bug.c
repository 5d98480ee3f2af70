#include "user.h"

static void work(int worker) {
  for (int i = 0; i < 3000; i++) {
    int *page = (int *)sbrk(4096);
    *page = worker + 1;
    getpid();
    if (*page != worker + 1)
      printf(1, "say another process has my page\n");
    sbrk(-4096);
  }
}
