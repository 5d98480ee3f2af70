// Tries preemption, kill, orphans, and registers across switches and fork.
#include "user.h"

enum { WORKERS = 4, TERMS = 20 };

static void kill_while(const char *doing, int fd) {
  int pid = fork();
  if (pid == 0) {
    char byte;
    while (*doing == 'l')
      continue;
    if (*doing == 's')
      sleep(1000000);
    else
      read(fd, &byte, 1);
    printf(1, "survived\n");
    exit();
  }
  sleep(2);
  kill(pid);
  printf(1, "killed while %s: %d\n", doing, wait() == pid);
}

// The stack of sums stays in registers while other processes use theirs: on x86, in the x87's.
#ifdef __riscv
register int top asm("tp"), below asm("gp");
static void push(int value) { below = top, top = value; }
static void add(int value) { top += value; }
static int pop(void) {
  int value = top;
  top = below;
  return value;
}
#else
static void push(int value) { asm volatile("fildl %0" : : "m"(value)); }
static void add(int value) { asm volatile("fiaddl %0" : : "m"(value)); }
static int pop(void) {
  int value;
  asm volatile("fistpl %0" : "=m"(value));
  return value;
}
#endif

static int sum_while_sleeping(int step) {
  push(step);
  for (int i = 1; i < TERMS; i++) {
    sleep(1);
    add(step);
  }
  return pop();
}

int main(void) {
  int ends[2], total = 0;
  pipe(ends);
  kill_while("looping", 0);
  kill_while("sleeping", 0);
  kill_while("reading a pipe", ends[0]);
  kill_while("reading the console", 0);

  // The workers are orphans: their parent exits at once.
  if (fork() == 0) {
    push(7);
    for (int worker = 1; worker <= WORKERS; worker++) {
      if (fork() == 0) {
        int sum = sum_while_sleeping(worker);
        sum += 1000 * pop();
        write(ends[1], &sum, sizeof sum);
        exit();
      }
    }
    exit();
  }
  wait();
  close(ends[1]);
  for (int sum; read(ends[0], &sum, sizeof sum) > 0;)
    total += sum;
  printf(1, "total: %d; children left: %d\n", total, wait());
  printf(1, "write with no reader: %d\n", (pipe(ends), close(ends[0]), write(ends[1], "x", 1)));
#ifdef __riscv
  int thousand = 1000;
#else
  volatile double quarter = 0.25;
  int thousand = quarter * 4000;
#endif
  printf(1, "%d %x %s %c %% %q %d\n", thousand, 0xbeef, 0, '!', -2147483647 - 1);
}
