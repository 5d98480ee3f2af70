# The kernel under a random program. It starts every CPU with paging and a fast timer, and enters
# `main` in the ring that the bit of RINGS for that CPU picks. Each trap folds the registers and its
# frame into a checksum, so a wrong flag or a late interrupt is never forgotten. A fault skips to
# the next statement, but a page fault may map its page and try again.

.set LAPIC, 0xfee00000
.set TRAMPOLINE, 0x1000
.set IDT, 0x2000
.set TASKS, 0x2800
.set GDT, 0x2c00
.set CHECKSUMS, 0x2d00
.set COUNTS, 0x2e00                 # by vector
.set LOCK, 0x2f80
.set DIRECTORY, 0x3000
.set TABLE, 0x4000
.set STACKS, 0x100000               # 0x2000 for each CPU: the kernel's, then the program's
.set DATA, 0x110000
.set DATA_PAGES, 20
.set ALIAS, 0x400000                # the first 4 MiB again, as a large page
.set TIMER, 0x20
.set IPI, 0x21
.set SYSCALL, 0x22
.set VECTORS, 0x23

.macro this_cpu register
  mov LAPIC + 0x20, \register
  shr $24, \register
.endm

.code16
trampoline:
  cli
  lgdtl %cs:gdtr - trampoline
  mov $0x11, %eax
  mov %eax, %cr0
  ljmpl $0x08, $each_cpu
gdtr:
  .word 0xff
  .long GDT
idtr:
  .word 8 * VECTORS - 1
  .long IDT
descriptors:
  .quad 0, 0x00cf9a000000ffff, 0x00cf92000000ffff, 0x00cffa000000ffff, 0x00cff2000000ffff
  .quad 0x0040f2000123ffff + (DATA << 16)     # FS: 64 KiB of the data, at an odd base
  .irp cpu, 0, 1, 2, 3
  .quad 0x0000890000000067 + ((TASKS + 0x80 * \cpu) << 16)
  .endr
trampoline_end:

.code32
.macro copy from, to, bytes
  mov $\from, %esi
  mov $\to, %edi
  mov $\bytes, %ecx
  rep movsb
.endm

start:
  mov $0xff, %al
  out %al, $0x21
  out %al, $0xa1
  copy trampoline, TRAMPOLINE, trampoline_end-trampoline
  copy descriptors, GDT, trampoline_end-descriptors
  mov $0x07, %eax
  mov $TABLE, %edi
1:
  stosl
  add $0x1000, %eax
  cmp $DATA, %eax
  jb 1b
  copy data_pages, TABLE+DATA/0x400, 4*DATA_PAGES
  movl $TABLE | 0x07, DIRECTORY
  movl $0x87, DIRECTORY + 4
  movl $0xfec00083, DIRECTORY + 0xfec
  xor %ecx, %ecx
1:
  imul $16, %ecx, %eax
  add $0x80000 + entries, %eax
  mov %eax, IDT(, %ecx, 8)
  movl $0xee00, IDT + 4(, %ecx, 8)
  inc %ecx
  cmp $VECTORS, %ecx
  jb 1b
  mov $DATA, %edi
  mov $SEED, %eax
1:
  imul $0x2c9277b5, %eax
  add $12345, %eax
  mov %eax, (%edi)
  add $20, %edi
  cmp $DATA + 0xe000, %edi
  jb 1b
  movl $0x1ff, LAPIC + 0xf0
  movl $0xc4500, LAPIC + 0x300
  movl $0xc4600 | TRAMPOLINE >> 12, LAPIC + 0x300
  lgdt gdtr

each_cpu:
  mov $0x10, %ax
  .irp segment, ds, ss
  mov %ax, %\segment
  .endr
  lidt idtr
  this_cpu %ebx
  imul $0x2000, %ebx, %esp
  add $STACKS + 0x800, %esp
  imul $0x80, %ebx, %eax
  mov %esp, TASKS + 4(%eax)
  movl $0x10, TASKS + 8(%eax)
  lea 0x30(, %ebx, 8), %eax
  ltr %ax
  mov $0x90, %eax
  mov %eax, %cr4
  mov $DIRECTORY, %eax
  mov %eax, %cr3
  mov $0x80010031, %eax
  mov %eax, %cr0
  movl $0x1ff, LAPIC + 0xf0
  movl $0xb, LAPIC + 0x3e0
  movl $0x20000 | TIMER, LAPIC + 0x320
  movl $PERIOD, LAPIC + 0x380
  mov $0x23, %ax
  .irp segment, ds, es, gs
  mov %ax, %\segment
  .endr
  mov $0x2b, %ax
  mov %ax, %fs
  add $0x840, %esp                  # just above a page boundary, which the stack will cross
  mov $RINGS, %eax
  bt %ebx, %eax
  jc 1f
  sti
  jmp main
1:
  mov %esp, %eax
  .irp word, $0x23, %eax, $0x3202, $0x1b, $main
  push \word
  .endr
  iret

.balign 16
entries:
.set n, 0
.rept VECTORS
  .balign 16
  .if n != 8 && n != 17 && (n < 10 || n > 14)
  push $0
  .endif
  push $n
  jmp trap
  .set n, n + 1
.endr

.set VECTOR, 32
.set RETURN, 40
trap:
  pusha
  this_cpu %ebx
  mov CHECKSUMS(, %ebx, 4), %eax
  mov $13, %ecx
1:
  rol $5, %eax
  add -4(%esp, %ecx, 4), %eax
  loop 1b
  mov %cr2, %edx
  xor %edx, %eax
  mov %eax, CHECKSUMS(, %ebx, 4)
  mov VECTOR(%esp), %ecx
  lock incl COUNTS(, %ecx, 4)
  cmp $SYSCALL, %ecx
  je resume
  cmp $TIMER, %ecx
  jae interrupt
  cmp $14, %ecx
  jne 1f
  shr $12, %edx
  sub $DATA >> 12, %edx
  cmp $DATA_PAGES, %edx
  jae 1f
  test $0x70, %al
  jnz 1f
  orl $7, TABLE + DATA / 0x400(, %edx, 4)
  jmp resume
1:
  cmp $4, %ecx                      # these three are traps
  ja skip
  test %ecx, %ecx
  jz skip
  andl $~0x100, RETURN + 8(%esp)
  jmp resume
skip:
  mov RETURN(%esp), %eax
  xor %esi, %esi
  mov $(statements_end - statements) / 4 - 1, %edi
1:
  lea (%esi, %edi), %ecx
  shr %ecx
  lea 1(%ecx), %edx
  cmp statements(, %ecx, 4), %eax
  cmovb %ecx, %edi
  cmovae %edx, %esi
  cmp %edi, %esi
  jb 1b
  mov statements(, %esi, 4), %eax
  mov %eax, RETURN(%esp)
  jmp resume
interrupt:
  and $15, %eax                     # takes a page's rights back, and leaves the TLB stale
  mov data_pages(, %eax, 4), %edx
  mov %edx, TABLE + DATA / 0x400(, %eax, 4)
  movl $0, LAPIC + 0xb0
resume:
  popa
  add $8, %esp
  iret
