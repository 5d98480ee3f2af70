// Every way into the kernel's C code: at boot, on a trap, and from another thread.
#include "memlayout.h"
#include "param.h"
#include "x86.h"

#define PHYSICAL(symbol) ((symbol) - KERNBASE)

.macro function name
  .globl \name
  .type \name, @function
\name:
.endm

.macro end name
  .size \name, . - \name
.endm

  .text

// Each processor comes here in protected mode with paging off, one at a time, and leaves on the
// stack and in the function that the two `startup` words name.
function kernel_entry
  mov $KERNEL_DATA, %eax
  mov %eax, %ds
  mov %eax, %es
  mov %eax, %ss
  mov $CR4_PSE, %eax
  mov %eax, %cr4
  mov $PHYSICAL(early_directory), %eax
  mov %eax, %cr3
  mov $CR0_PG | CR0_WP | CR0_NE | CR0_TS | CR0_MP | CR0_PE, %eax
  mov %eax, %cr0
  lgdt segments_in_use
  ljmp $KERNEL_CODE, $1f
1:
  mov startup_stack, %esp
  xor %ebp, %ebp
  call *startup_function
end kernel_entry

// cpu.c copies this to TRAMPOLINE, where a processor wakes in real mode with %ip at 0.
  .code16
  .globl trampoline, trampoline_end
trampoline:
  cli
  lgdtl %cs:(1f - trampoline)
  mov $CR0_PE, %eax
  mov %eax, %cr0
  ljmpl $KERNEL_CODE, $PHYSICAL(kernel_entry)
1:
  .word FIRST_TASK - 1
  .long PHYSICAL(segments)
trampoline_end:
  .code32

// One stub for each vector, 16 bytes apart. Where the processor pushes no error code, it pushes 0.
  .balign 16
function trap_stubs
  .set vector, 0
  .rept 256
  .balign 16
  .if vector != 8 && (vector < 10 || vector > 14) && vector != 17
  push $0
  .endif
  push $vector
  jmp trap_entry
  .set vector, vector + 1
  .endr
end trap_stubs

// Completes a struct trap_frame.
function trap_entry
  .irp segment, ds, es, fs, gs
  push %\segment
  .endr
  pusha
  cld
  mov $KERNEL_DATA, %eax
  mov %eax, %ds
  mov %eax, %es
  push %esp
  call handle_trap
  pop %eax
end trap_entry

// Resumes the struct trap_frame on top of the stack.
function trap_return
  popa
  .irp segment, gs, fs, es, ds
  pop %\segment
  .endr
  add $8, %esp
  iret
end trap_return

// void switch_stacks(void **save, void *resume): leaves a struct parked on this stack, stores its
// address in *save, and carries on from the one at `resume`.
function switch_stacks
  .irp register, ebp, ebx, esi, edi
  push %\register
  .endr
  mov 20(%esp), %ecx
  mov %esp, (%ecx)
  mov 24(%esp), %esp
  .irp register, edi, esi, ebx, ebp
  pop %\register
  .endr
  ret
end switch_stacks

  .data

// Maps the first 4 MiB twice, at 0 and at KERNBASE: enough to turn paging on.
  .balign PAGE_SIZE
early_directory:
  .rept 2
  .long PAGE_LARGE | PAGE_WRITABLE | PAGE_PRESENT
  .fill (TABLE_ENTRIES >> 1) - 1, 4, 0 // not a slash, which starts a comment in some assemblers
  .endr

  .globl segments, startup_stack, startup_function
segments:
  .quad 0
  .quad 0x00cf9b000000ffff, 0x00cf93000000ffff // code and data for ring 0: all 4 GiB
  .quad 0x00cffb000000ffff, 0x00cff3000000ffff // the same for ring 3
  .fill NCPU, 8, 0
segments_in_use:
  .word . - segments - 1
  .long segments

  .balign 4
startup_stack:
  .long idle_stacks + KSTACKSIZE
startup_function:
  .long kernel_main
