// Starts the processors. The stack that each starts on becomes its idle thread.
#include "kernel.h"

#define TASK_SEGMENT_AVAILABLE 0x8900

// In entry.S.
extern struct { uint low, high; } segments[];
extern char trampoline[], trampoline_end[];
extern void *startup_stack, (*startup_function)(void);

struct cpu cpus[NCPU];
int cpu_count;
_Alignas(PAGE_SIZE) char idle_stacks[NCPU][KSTACKSIZE];

static int cpus_running;

// The task segment tells the processor which stack to use for a trap. Its I/O map lies past its
// end, which denies every port to programs.
static void load_task_segment(struct cpu *cpu) {
  uint base = (uint)&cpu->task, slot = FIRST_TASK / 8 + cpu->index;
  cpu->task.ss0 = KERNEL_DATA;
  cpu->task.io_map = sizeof cpu->task;
  segments[slot].low = base << 16 | (sizeof cpu->task - 1);
  segments[slot].high = (base & 0xff000000) | TASK_SEGMENT_AVAILABLE | (base >> 16 & 0xff);
  asm volatile("ltr %w0" : : "r"(slot * 8) : "memory");
}

static void start_this_cpu(void) {
  struct cpu *cpu = &cpus[cpus_running];
  cpu->index = cpus_running;
  thread_init_idle(this_thread(), cpu);
  space_enter(kernel_directory);
  load_task_segment(cpu);
  trap_install();
}

void cpu_start_first(void) {
  uchar ids[NCPU];
  start_this_cpu();
  cpu_count = apic_find_cpus(ids);
  for (int i = 0; i < cpu_count; i++)
    cpus[i].apic_id = ids[i];
  apic_start();
}

static void report_running(void) {
  print("cpu%d: starting\n", cpus_running);
  __atomic_fetch_add(&cpus_running, 1, __ATOMIC_RELEASE);
}

static noreturn void other_main(void) {
  start_this_cpu();
  apic_start();
  report_running();
  thread_idle();
}

void cpu_start_others(void) {
  report_running();
  memmove(P2V(TRAMPOLINE), trampoline, trampoline_end - trampoline);
  startup_function = other_main;
  for (int i = 1; i < cpu_count; i++) {
    startup_stack = idle_stacks[i] + KSTACKSIZE;
    apic_boot_cpu(cpus[i].apic_id, TRAMPOLINE);
    while (cpus_running == i)
      relax();
  }
}
