#include "user.h"

static void work(int worker) {
  for (int i = 0; i < 200; i++) {
    close(dup(1));
    if (i % 50 == 0)
      sleep(1);
  }
}

int main(void) {
  for (int worker = 0; worker < 2; worker++) {
    if (fork() == 0) {
      work(worker);
      exit();
    }
  }
  while (wait() >= 0)
    continue;
  printf(1, "say ok\n");
  exit();
}
