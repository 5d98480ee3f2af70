#include "user.h"

int clone(void (*function)(int), int argument, int *stack);
asm(".text; .type clone, @function; clone: movl $24, %eax; int $64; ret; .size clone, . - clone");

static volatile int seen;
static int stack[256];

static void work(int number) {
  seen = number;
  for (;;)
    continue;
}

int main(void) {
  clone(work, 42, stack + 256);
  while (!seen)
    continue;
  printf(1, "say %d\n", seen);
  exit();
}
