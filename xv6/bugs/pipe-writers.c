// Two processes each write to one pipe as many times as the bug's own WRITES says.
#include "user.h"

static int ends[2];

static void work(int worker) {
  char bytes[64] = {0};
  for (int i = 0; i < WRITES; i++)
    write(ends[1], bytes, sizeof bytes);
}

int main(void) {
  pipe(ends);
  for (int worker = 0; worker < 2; worker++) {
    if (fork() == 0) {
      work(worker);
      exit();
    }
  }
  close(ends[1]);
  char bytes[512];
  int total = 0, count;
  while ((count = read(ends[0], bytes, sizeof bytes)) > 0)
    total += count;
  printf(1, total == 2 * WRITES * 64 ? "say ok\n" : "say bytes were lost\n");
  exit();
}
