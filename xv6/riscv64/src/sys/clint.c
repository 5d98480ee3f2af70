// The CLINT, which has a timer and a software interrupt for each processor. Both reach the kernel
// as T_SOFTWARE, by way of machine_trap in entry.S, and the clock tells which it was.
#include "kernel.h"

#define MSIP(index) DEVICE(uint, CLINT_MSIP + 4 * (index))
#define MTIMECMP(index) DEVICE(ulong, CLINT_MTIMECMP + 8 * (index))
#define MTIME DEVICE(ulong, CLINT_MTIME)

enum { COUNTS_PER_TICK = 100000 }; // the clock counts at 10 MHz

// The first processor signals this every 10 ms, so its count is the time since boot.
struct event tick;

// The interrupt bit of a processor that is not there stays 0. Call this before the others start.
int clint_count_cpus(void) {
  int count = 1;
  for (; count < NCPU; count++) {
    MSIP(count) = 1;
    if (!MSIP(count))
      break;
    MSIP(count) = 0;
  }
  return count;
}

// Acknowledges T_SOFTWARE, and sets this processor's timer, which machine_trap has stopped. Says
// whether a tick has passed. Interrupts must be off.
bool clint_set_timer(void) {
  struct cpu *cpu = this_thread()->cpu;
  write_csr(sip, 0);
  ulong now = MTIME;
  bool ticked = now >= cpu->next_tick;
  if (ticked)
    cpu->next_tick = now - now % COUNTS_PER_TICK + COUNTS_PER_TICK;
  MTIMECMP(cpu->index) = cpu->next_tick;
  return ticked;
}

void clint_wake_cpu(int index) {
  fence();
  MSIP(index) = 1;
}
