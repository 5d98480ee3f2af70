// Processes that fork at the same time each get a child of their own.
#include "workers.h"

enum { WORKERS = 3, CHILDREN = 20 };

static int fork_and_wait(int worker) {
  for (int i = 0; i < CHILDREN; i++) {
    int child = fork();
    if (child == 0)
      exit();
    if (child < 0 || wait() != child)
      return 0;
  }
  return wait() == -1;
}

int main(void) {
  int sound = run_workers(WORKERS, fork_and_wait);
  say("%d of %d workers waited for each child that they made", sound, WORKERS);
  exit();
}
