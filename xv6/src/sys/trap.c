// Decides what each exception, interrupt and system call leads to.
#include "kernel.h"
#include "traps.h"

enum { STUB_SIZE = 16, INTERRUPT_GATE = 0x8e00, TRAP_GATE_FOR_PROGRAMS = 0xef00 };

extern char trap_stubs[];

static struct { ushort low, selector, kind, high; } gates[256];

// A system call leaves interrupts on. Every other trap turns them off.
void trap_install(void) {
  for (uint vector = 0; vector < COUNT(gates); vector++) {
    uint stub = (uint)trap_stubs + vector * STUB_SIZE;
    gates[vector].low = stub;
    gates[vector].high = stub >> 16;
    gates[vector].selector = KERNEL_CODE;
    gates[vector].kind = vector == T_SYSCALL ? TRAP_GATE_FOR_PROGRAMS : INTERRUPT_GATE;
  }
  struct __attribute__((packed)) { ushort limit; void *base; } table = {sizeof gates - 1, gates};
  asm volatile("lidt %0" : : "m"(table) : "memory");
}

static void handle_interrupt(int irq) {
  if (irq == IRQ_SPURIOUS)
    return;
  apic_acknowledge();
  if (irq == IRQ_COM1)
    console_interrupt();
  if (irq == IRQ_IDE)
    disk_interrupt();
  if (irq == IRQ_TIMER) {
    if (this_thread()->cpu->index == 0)
      event_signal(&tick);
    thread_yield();
  }
}

static void handle_exception(struct trap_frame *frame, bool from_program) {
  int cpu = this_thread()->cpu->index;
  uint address = read_cr(2);
  if (!from_program)
    panic("trap %d err %d in the kernel on cpu %d eip 0x%x addr 0x%x", frame->vector, frame->error,
          cpu, frame->eip, address);
  if (frame->vector == T_DEVICE) {
    fpu_first_use();
    return;
  }
  struct process *process = this_process();
  print("pid %d %s: trap %d err %d on cpu %d eip 0x%x addr 0x%x--kill proc\n", process->pid,
        process->name, frame->vector, frame->error, cpu, frame->eip, address);
  process->killed = true;
}

void handle_trap(struct trap_frame *frame) {
  bool from_program = frame->cs & 3;
  halt_if_panicked();

  if (frame->vector < T_IRQ0)
    handle_exception(frame, from_program);
  else if (frame->vector != T_SYSCALL)
    handle_interrupt(frame->vector - T_IRQ0);
  else if (!this_process()->killed)
    frame->eax = handle_syscall(frame);

  // A killed process dies on its way out of the kernel, where it holds nothing.
  if (from_program && this_process()->killed) {
    interrupts_restore(true);
    process_exit();
  }
}
