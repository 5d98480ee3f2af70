// The guest workloads: `work NAME ROUNDS`. It uses only xv6's interface, so it builds in any tree.
#if __has_include("kernel/types.h")
#include "kernel/types.h"
#include "kernel/fcntl.h"
#include "user/user.h"
#define exit() exit(0)
#define wait() wait(0)
#define printf(fd, ...) printf(__VA_ARGS__)
#else
#include "types.h"
#include "stat.h"
#include "user.h"
#include "fcntl.h"
#define HAS_SLEEP
#endif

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

static uint compute(int rounds) {
  int count = 20000;
  uint *items = malloc(count * sizeof *items), sum = 0, state = 1;
  for (int round = 0; round < rounds; round++) {
    for (int i = 0; i < count; i++) items[i] = next(&state);
    quicksort(items, 0, count - 1);
    for (int i = 1; i < count; i++) sum = sum * 31 + items[i] % (i + 7) + items[i] / i;
  }
  return sum;
}

static uint forks(int rounds) {
  uint reaped = 0;
  for (int i = 0; i < rounds; i++) {
    if (fork() == 0) exit();
    reaped += wait() > 0;
  }
  return reaped;
}

static uint pipes(int rounds) {
  int there[2], back[2];
  uint returned = 0;
  char ball = 0;
  pipe(there);
  pipe(back);
  if (fork() == 0) {
    close(there[1]);
    while (read(there[0], &ball, 1) == 1) write(back[1], &ball, 1);
    exit();
  }
  for (int i = 0; i < rounds; i++) {
    write(there[1], &ball, 1);
    returned += read(back[0], &ball, 1);
  }
  close(there[1]);
  wait();
  return returned;
}

static uint files(int rounds) {
  static char block[512];
  uint moved = 0;
  for (int round = 0; round < rounds; round++) {
    int file = open("scratch", O_CREATE | O_WRONLY);
    for (int i = 0; i < 10; i++) moved += write(file, block, sizeof block);
    close(file);
    file = open("scratch", O_RDONLY);
    for (int i = 0; i < 10; i++) moved += read(file, block, sizeof block);
    close(file);
    unlink("scratch");
  }
  return moved;
}

static uint execs(int rounds) {
  char *arguments[] = {"work", 0};
  uint reaped = 0;
  for (int i = 0; i < rounds; i++) {
    if (fork() == 0) {
      exec(arguments[0], arguments);
      exit();
    }
    reaped += wait() > 0;
  }
  return reaped;
}

static uint growth(int rounds) {
  int bytes = 16 * 4096;
  uint sum = 0;
  for (int round = 0; round < rounds; round++) {
    char *start = sbrk(bytes);
    for (int i = 0; i < bytes; i += 4096) sum += ++start[i];
    sbrk(-bytes);
  }
  return sum;
}

#ifdef __i386__
static uint doubles(int rounds) {
  double sum = 0, x = 0.3;
  for (int round = 0; round < rounds; round++) {
    for (int i = 1; i <= 1000; i++) {
      x = 3.7 * x * (1 - x);
      if (x > 0.5) sum += x / ((double)i * i);
    }
  }
  return sum * 1000;
}
#endif

#ifdef HAS_SLEEP
static uint nap(int ticks) { return sleep(ticks); }
#endif

static const struct {
  char *name;
  uint (*run)(int rounds);
} workloads[] = {
    {"sort", compute},    {"forks", forks}, {"pipes", pipes},
    {"files", files},     {"exec", execs},  {"sbrk", growth},
#ifdef __i386__
    {"doubles", doubles},
#endif
#ifdef HAS_SLEEP
    {"nap", nap},
#endif
};

int main(int argc, char *argv[]) {
  for (uint i = 0; i < sizeof workloads / sizeof *workloads; i++) {
    if (argc > 2 && strcmp(argv[1], workloads[i].name) == 0)
      printf(1, "result %x\n", workloads[i].run(atoi(argv[2])));
  }
  exit();
}
