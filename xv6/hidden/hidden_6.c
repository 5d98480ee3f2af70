// A system call returns -1 for a pointer anywhere in page 0, however it gets it.
#include "probe.h"

enum { SYS_DUP = 10 };

// The kernel looks for the arguments in page 0. It may return -1, or kill the process.
static void call_with_stack_at(char *stack) {
  int result = SYS_DUP;
  asm volatile("xchg %1, %%esp; int $64; xchg %1, %%esp" : "+a"(result), "+S"(stack) : : "memory");
  if (result != -1)
    say("the call returned %d", result);
}

int main(int argc, char **argv) {
  char *low = hidden_from_compiler(16), *straddling = hidden_from_compiler(PAGE - 4);
  int ends[2];
  need(pipe(ends) == 0, "a pipe");

  say("write, from inside page 0: %d", write(ends[1], low, 8));
  say("write, from page 0 into page 1: %d", write(ends[1], straddling, 8));
  say("open, a path in page 0: %d", open(low, O_RDONLY));
  say("link, the second path in page 0: %d", link(argv[0], low));
  say("exec, argv in page 0: %d", exec("echo", (char **)low));
  say("exec, an argument in page 0: %d", exec("echo", (char *[]){"echo", low, 0}));
  survives(call_with_stack_at, low);
  say("a call with its stack in page 0: tried");
  exit();
}
