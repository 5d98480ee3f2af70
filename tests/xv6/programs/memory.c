// Tries the guard page, the ends of the heap, and whether memory ever leaks.
#include "fcntl.h"
#include "memlayout.h"
#include "param.h"
#include "user.h"

#define PAGE 4096

static int free_pages(void) {
  int pages = 0;
  for (int step = 4096; step > 0; step /= 8)
    while (sbrk(step * PAGE) != (char *)-1)
      pages += step;
  sbrk(-pages * PAGE);
  return pages;
}

static void touch_in_child(volatile char *address) {
  if (fork() == 0) {
    printf(1, "read %d\n", *address);
    exit();
  }
  wait();
}

static int fork_until_refused(void) {
  int count = 0, ends[2];
  pipe(ends);
  for (int pid; (pid = fork()) >= 0; count++) {
    if (pid == 0) {
      close(ends[1]);
      read(ends[0], &pid, 1);
      exec("/none", (char *[]){0});
      exit();
    }
  }
  close(ends[0]);
  close(ends[1]);
  while (wait() >= 0)
    continue;
  return count;
}

int main(void) {
  char *guard = sbrk(0) - 2 * PAGE;
  printf(1, "main is at %x\n", main);
  printf(1, "over the guard page: %d", mprotect(guard - PAGE, 2));
  printf(1, " %d\n", munprotect(guard - PAGE, 2));
  printf(1, "write from the guard page: %d\n", write(1, guard, 1));
  touch_in_child(guard);
  touch_in_child((char *)KERNBASE + 0x100000);
  printf(1, "sbrk out of bounds: %d %d\n", sbrk(0x7fffffff), sbrk(-(int)sbrk(0)));

  int before = free_pages();
  printf(1, "process slots not for children: %d\n", NPROC - fork_until_refused());
  sbrk(before / 3 * 2 * PAGE);
  printf(1, "fork without the memory: %d\n", fork());
  sbrk(-(before / 3 * 2 * PAGE));
  sleep(2); // the last child's stack is freed only once its processor is off it
  printf(1, "pages lost: %d\n", before - free_pages());

  char *first = malloc(10000), *second = malloc(10000);
  free(first);
  free(second);
  printf(1, "freed neighbours merge: %d\n", malloc(20000) == first);
}
