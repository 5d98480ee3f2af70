// Every way into the kernel's C code: at boot, on a trap, and from another thread. All that runs in
// machine mode is here too.
#include "memlayout.h"
#include "param.h"
#include "riscv.h"

// Every register but zero and sp.
#define PLAIN_REGISTERS 1, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, \
  22, 23, 24, 25, 26, 27, 28, 29, 30, 31

.macro function name
  .balign 4
  .globl \name
  .type \name, @function
\name:
.endm

.macro end name
  .size \name, . - \name
.endm

  .section .entry, "ax"

// All processors come here at once, in machine mode. Each sleeps until `startup_cpu` names it, and
// leaves in supervisor mode, on its idle stack, for the function that `startup_function` names.
function kernel_entry
  li t0, MACHINE_SOFTWARE
  csrw mie, t0
  csrr s1, mhartid
1:
  lw t0, startup_cpu
  beq t0, s1, 2f
  wfi
  j 1b
2:
  fence

  // The top two words of the stack are for machine_trap.
  addi t0, s1, 1
  li t1, KSTACKSIZE
  mul t0, t0, t1
  lla sp, idle_stacks - 16
  add sp, sp, t0
  csrw mscratch, sp
  lla t0, machine_trap
  csrw mtvec, t0

  // Supervisor mode gets all memory, every exception, and its own interrupts.
  li t0, -1
  csrw pmpaddr0, t0
  csrw medeleg, t0
  csrwi pmpcfg0, PMP_ALLOW_BELOW
  li t0, SUPERVISOR_SOFTWARE | SUPERVISOR_EXTERNAL
  csrw mideleg, t0
  li t0, MACHINE_TIMER
  csrs mie, t0

  li t0, MSTATUS_MPP_SUPERVISOR | SSTATUS_SUM
  csrw mstatus, t0
  csrw satp, zero
  ld t0, startup_function
  csrw mepc, t0
  li fp, 0
  li ra, 0
  mret
end kernel_entry

  .text

// The CLINT can interrupt only machine mode. This silences both of its interrupts, whichever came,
// and raises a supervisor software interrupt in their place, for clint.c.
function machine_trap
  csrrw sp, mscratch, sp
  sd t0, 0(sp)
  sd t1, 8(sp)
  csrr t0, mhartid
  slli t0, t0, 2
  li t1, CLINT_MSIP
  add t1, t1, t0
  sw zero, (t1)
  slli t0, t0, 1
  li t1, CLINT_MTIMECMP
  add t1, t1, t0
  li t0, -1
  sd t0, (t1)
  csrsi mip, SUPERVISOR_SOFTWARE
  ld t0, 0(sp)
  ld t1, 8(sp)
  csrrw sp, mscratch, sp
  mret
end machine_trap

// Makes a struct trap_frame. sscratch is the top of the thread's kernel stack while its program
// runs, and 0 while the kernel does.
function trap_entry
  csrrw sp, sscratch, sp
  bnez sp, 1f
  csrr sp, sscratch
1:
  addi sp, sp, -TRAP_FRAME_SIZE
  .irp n, PLAIN_REGISTERS
  sd x\n, \n * 8(sp)
  .endr
  csrrw t0, sscratch, zero
  sd t0, 2 * 8(sp)
  csrr t0, sepc
  sd t0, 0(sp)
  csrr t0, sstatus
  sd t0, 32 * 8(sp)
  csrr t0, scause
  sd t0, 33 * 8(sp)
  mv a0, sp
  call handle_trap
end trap_entry

// Resumes the struct trap_frame on top of the stack. Its status has interrupts off until the sret.
function trap_return
  ld t0, 32 * 8(sp)
  csrw sstatus, t0
  andi t0, t0, SSTATUS_SPP
  bnez t0, 1f
  addi t0, sp, TRAP_FRAME_SIZE
  csrw sscratch, t0
1:
  ld t0, 0(sp)
  csrw sepc, t0
  .irp n, PLAIN_REGISTERS, 2
  ld x\n, \n * 8(sp)
  .endr
  sret
end trap_return

// void switch_stacks(void **save, void *resume): leaves a struct parked on this stack, stores its
// address in *save, and carries on from the one at `resume`.
function switch_stacks
  addi sp, sp, -14 * 8
  .irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11
  sd s\n, \n * 8(sp)
  .endr
  sd ra, 12 * 8(sp)
  sd sp, (a0)
  mv sp, a1
  .irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11
  ld s\n, \n * 8(sp)
  .endr
  ld ra, 12 * 8(sp)
  addi sp, sp, 14 * 8
  ret
end switch_stacks

// Where a new thread first resumes: it calls the function in s1, and then enters its program.
function thread_entry
  jalr s1
  j trap_return
end thread_entry

  .data
  .balign 8
  .globl startup_function, startup_cpu
startup_function:
  .quad kernel_main
startup_cpu:
  .word 0
