// A system call returns -1 for a pointer anywhere in page 0, however it gets it.
#include "probe.h"

enum { SYS_DUP = 10 };

// An x86 kernel looks for the arguments in page 0; on RISC-V they are in registers, and the
// descriptor is -1. The kernel may return -1, or kill the process.
static void call_with_stack_at(char *stack) {
#ifdef __riscv
  register long number asm("a7") = SYS_DUP, result asm("a0") = -1;
  asm volatile("mv t0, sp; mv sp, %2; ecall; mv sp, t0"
               : "+r"(result) : "r"(number), "r"(stack) : "t0", "memory");
#else
  int result = SYS_DUP;
  asm volatile("xchg %1, %%esp; int $64; xchg %1, %%esp" : "+a"(result), "+S"(stack) : : "memory");
#endif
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
