// Decides what each exception, interrupt and system call leads to.
#include "kernel.h"
#include "traps.h"

enum { ECALL_SIZE = 4 };

void trap_entry(void);

void trap_install(void) {
  write_csr(stvec, trap_entry);
  write_csr(sscratch, 0);
  write_csr(sie, SUPERVISOR_SOFTWARE | SUPERVISOR_EXTERNAL);
}

static void handle_devices(void) {
  for (int irq; (irq = plic_claim()); plic_complete(irq)) {
    if (irq == IRQ_UART)
      console_interrupt();
    if (irq == IRQ_VIRTIO)
      disk_interrupt();
  }
}

static void handle_tick(void) {
  if (this_thread()->cpu->index == 0)
    event_signal(&tick);
  thread_yield();
}

static void handle_exception(struct trap_frame *frame, bool from_program) {
  int cpu = this_thread()->cpu->index, cause = frame->cause;
  void *pc = (void *)frame->pc, *address = (void *)read_csr(stval);
  if (!from_program)
    panic("trap %d in the kernel on cpu %d pc 0x%p addr 0x%p", cause, cpu, pc, address);
  struct process *process = this_process();
  print("pid %d %s: trap %d on cpu %d pc 0x%p addr 0x%p--kill proc\n", process->pid, process->name,
        cause, cpu, pc, address);
  process->killed = true;
}

// Every trap turns interrupts off. A system call turns them on again.
void handle_trap(struct trap_frame *frame) {
  bool from_program = !(frame->status & SSTATUS_SPP);
  halt_if_panicked();

  if (frame->cause == T_EXTERNAL) {
    handle_devices();
  } else if (frame->cause == T_SOFTWARE) {
    if (clint_set_timer())
      handle_tick();
  } else if (frame->cause != T_SYSCALL) {
    handle_exception(frame, from_program);
  } else if (!this_process()->killed) {
    interrupts_restore(true);
    frame->pc += ECALL_SIZE;
    frame->a0 = handle_syscall(frame);
  }

  // A killed process dies on its way out of the kernel, where it holds nothing.
  if (from_program && this_process()->killed) {
    interrupts_restore(true);
    process_exit();
  }
}
