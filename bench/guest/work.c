// The guest workloads: `work NAME`. It uses only xv6's interface, so it builds in any tree.
#include "types.h"
#include "stat.h"
#include "user.h"
#include "fcntl.h"

// The state is on the stack. A static could share a page with code, and QEMU is many times slower
// at a store to such a page.
static uint next(uint *state) {
  *state = *state * 1664525 + 1013904223;
  return *state >> 8;
}

static void quicksort(uint *items, int low, int high) {
  while (low < high) {
    uint pivot = items[(low + high) / 2];
    int i = low, j = high;
    while (i <= j) {
      while (items[i] < pivot) i++;
      while (items[j] > pivot) j--;
      if (i > j) break;
      uint held = items[i];
      items[i++] = items[j];
      items[j--] = held;
    }
    quicksort(items, low, j);
    low = i;
  }
}

static uint compute(void) {
  int count = 200000;
  uint *items = malloc(count * sizeof *items), sum = 0, state = 1;
  for (int round = 0; round < 40; round++) {
    for (int i = 0; i < count; i++) items[i] = next(&state);
    quicksort(items, 0, count - 1);
    for (int i = 1; i < count; i++) sum = sum * 31 + items[i] % (i + 7) + items[i] / i;
  }
  return sum;
}

static uint forks(void) {
  uint reaped = 0;
  for (int i = 0; i < 500; i++) {
    if (fork() == 0) exit();
    reaped += wait() > 0;
  }
  return reaped;
}

static uint pipes(void) {
  int there[2], back[2];
  uint rounds = 0;
  char ball = 0;
  pipe(there);
  pipe(back);
  if (fork() == 0) {
    close(there[1]);
    while (read(there[0], &ball, 1) == 1) write(back[1], &ball, 1);
    exit();
  }
  for (int i = 0; i < 20000; i++) {
    write(there[1], &ball, 1);
    rounds += read(back[0], &ball, 1);
  }
  close(there[1]);
  wait();
  return rounds;
}

static uint files(void) {
  static char block[512];
  uint written = 0;
  for (int round = 0; round < 12; round++) {
    int file = open("scratch", O_CREATE | O_WRONLY);
    for (int i = 0; i < 40; i++) written += write(file, block, sizeof block);
    close(file);
    unlink("scratch");
  }
  return written;
}

static uint nap(void) { return sleep(300); }

static const struct {
  char *name;
  uint (*run)(void);
} workloads[] = {
    {"compute", compute}, {"forks", forks}, {"pipes", pipes}, {"files", files}, {"nap", nap},
};

int main(int argc, char *argv[]) {
  for (uint i = 0; i < sizeof workloads / sizeof *workloads; i++) {
    if (argc > 1 && strcmp(argv[1], workloads[i].name) == 0)
      printf(1, "result %x\n", workloads[i].run());
  }
  exit();
}
