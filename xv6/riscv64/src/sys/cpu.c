// Starts the processors. The stack that each starts on becomes its idle thread.
#include "kernel.h"

// In entry.S.
extern void (*startup_function)(void);
extern int startup_cpu;

struct cpu cpus[NCPU];
int cpu_count;
_Alignas(PAGE_SIZE) char idle_stacks[NCPU][KSTACKSIZE];

static int cpus_running;

static void start_this_cpu(void) {
  struct cpu *cpu = &cpus[cpus_running];
  cpu->index = cpus_running;
  thread_init_idle(this_thread(), cpu);
  space_enter(kernel_directory);
  trap_install();
  clint_set_timer();
}

void cpu_start_first(void) {
  start_this_cpu();
  cpu_count = clint_count_cpus();
}

static void report_running(void) {
  print("cpu%d: starting\n", cpus_running);
  __atomic_fetch_add(&cpus_running, 1, __ATOMIC_RELEASE);
}

static noreturn void other_main(void) {
  start_this_cpu();
  report_running();
  thread_idle();
}

void cpu_start_others(void) {
  report_running();
  startup_function = other_main;
  for (int i = 1; i < cpu_count; i++) {
    __atomic_store_n(&startup_cpu, i, __ATOMIC_RELEASE);
    clint_wake_cpu(i);
    while (__atomic_load_n(&cpus_running, __ATOMIC_ACQUIRE) == i)
      relax();
  }
}
