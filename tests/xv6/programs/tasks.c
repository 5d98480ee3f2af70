// Tries preemption, kill, orphans, and the x87 across switches and fork.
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

// The sum stays in an x87 register while other processes use theirs.
static int sum_while_sleeping(int step) {
  int sum;
  asm volatile("fildl %0" : : "m"(step));
  for (int i = 1; i < TERMS; i++) {
    sleep(1);
    asm volatile("fiaddl %0" : : "m"(step));
  }
  asm volatile("fistpl %0" : "=m"(sum));
  return sum;
}

int main(void) {
  int ends[2], total = 0, seven = 7;
  pipe(ends);
  kill_while("looping", 0);
  kill_while("sleeping", 0);
  kill_while("reading a pipe", ends[0]);
  kill_while("reading the console", 0);

  // The workers are orphans: their parent exits at once.
  if (fork() == 0) {
    asm volatile("fildl %0" : : "m"(seven));
    for (int worker = 1; worker <= WORKERS; worker++) {
      if (fork() == 0) {
        int inherited, sum = sum_while_sleeping(worker);
        asm volatile("fistpl %0" : "=m"(inherited));
        sum += 1000 * inherited;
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
  printf(1, "x87 total: %d; children left: %d\n", total, wait());
  printf(1, "write with no reader: %d\n", (pipe(ends), close(ends[0]), write(ends[1], "x", 1)));
  volatile double quarter = 0.25;
  printf(1, "%d %x %s %c %% %q %d\n", (int)(quarter * 4000), 0xbeef, 0, '!', -2147483647 - 1);
}
