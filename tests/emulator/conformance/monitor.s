# The guest that runs trials. The payload is the pristine world, then the trials. A trial is a list
# of patches (16-bit address, 16-bit length, bytes) that ends with a zero length; one of them is its
# state and one its code. The monitor enters that state, and the first interrupt or exception brings
# it back. It then sends each watched word that changed (16-bit address, value), and 0xffff.
#
# The upper-case symbols come from world.js; S_eax and the like are the words of the state.

.set PRISTINE, PAYLOAD
.set SHADOW, 0x100000               # the world as the trial found it
.set REPORT, 0x110000
.set TRIAL, 0xc00                   # variables, kept off the pages that hold code
.set FAR_POINTER, 0xc08
.set OWN_STACK, 0xf00
.set LAPIC, 0xfee00000

.macro each_general operation
  .irp r, eax, ecx, edx, ebx, ebp, esi, edi
  \operation \r
  .endr
.endm
.macro load r
  mov %cs:S_\r, %\r
.endm
.macro save r
  mov %\r, S_\r
.endm
.macro save_real r
  mov %\r, %cs:S_\r
.endm
.macro load_data_segments
  .irp r, es, fs, gs, ds
  load \r
  .endr
.endm
.macro pop_selector r
  pop %eax
  mov %ax, S_\r
.endm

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

.code16
.set n, 0
.rept VECTORS
  .balign 16
  movb $n, %cs:S_vector
  jmp real_trap
  .set n, n + 1
.endr

real_trap:
  each_general save_real
  .irp r, es, ss, ds, fs, gs
  save_real \r
  .endr
  xor %ax, %ax
  mov %ax, %ds
  popw S_eip
  popw S_cs
  popw S_eflags
  save esp
  pushfl
  pop %ax
  popw S_eflags + 2
  .rept 3                           # wipes the frame, which holds undefined flags
  pushw $0
  .endr
  mov %cr0, %eax
  mov %eax, S_cr0
  or $1, %al
  mov %eax, %cr0
  lgdtl gdtr
  ljmp $CODE0, $finish

enter_real:
  mov $DATA0_16, %ax
  .irp r, es, ss, ds, fs, gs
  mov %ax, %\r
  .endr
  lidtl real_idtr
  mov S_cr0, %eax
  mov %eax, %cr0
  ljmp $0, $1f
1:
  mov S_eip, %ax
  mov %ax, FAR_POINTER
  mov S_cs, %ax
  mov %ax, FAR_POINTER + 2
  pushl S_eflags
  popfl
  each_general load
  load_data_segments
  load ss
  load esp
  ljmp *%cs:FAR_POINTER

.code32
start:
  mov $0xff, %al                    # no interrupt but those that a trial sends itself
  out %al, $0x21
  out %al, $0xa1
  movl $0x1ff, LAPIC + 0xf0
  .irp copy, 0, SHADOW
  mov $PRISTINE, %esi
  mov $\copy, %edi
  mov $CODE / 4, %ecx
  rep movsl
  .endr
  movl $PRISTINE + CODE, TRIAL
  lgdt gdtr

next:
  mov $OWN_STACK, %esp
  mov TRIAL, %esi
  cmpl $0, (%esi)
  jne 1f
  shutdown
1:
  lidt idtr
  andb $~2, GDT + TASK + 5
  mov $TASK, %ax
  ltr %ax
  mov $LOCAL, %ax
  lldt %ax
  fninit
patch:
  lodsl
  movzwl %ax, %edi
  shr $16, %eax
  jz enter
  cmp $CODE, %edi                   # code that is already there stays, and stays compiled
  jb 1f
  mov %eax, %ecx
  pusha
  repe cmpsb
  popa
  jne 1f
  add %eax, %esi
  jmp patch
1:
  call copy_to_both
  jmp patch

copy_to_both:                       # %eax bytes from %esi to address %edi and to its shadow
  mov %eax, %ecx
  pusha
  rep movsb
  popa
  add $SHADOW, %edi
  rep movsb
  ret

enter:
  .irp r, cr2, cr3, cr4
  mov S_\r, %eax
  mov %eax, %\r
  .endr
  mov S_cr0, %eax
  test $1, %al
  jnz 1f
  ljmp $CODE0_16, $enter_real
1:
  mov %eax, %cr0
  each_general load
  testl $VM, S_eflags
  jz 1f
  .irp r, gs, fs, ds, es, ss, esp, eflags, cs, eip
  push S_\r
  .endr
  iret
1:
  testb $3, S_cs
  jz 1f
  .irp r, ss, esp, eflags, cs, eip
  push S_\r
  .endr
  load_data_segments
  iret
1:
  push S_eip
  pop FAR_POINTER
  push S_cs
  pop FAR_POINTER + 4
  push S_eflags
  popf
  load_data_segments
  load ss
  load esp
  ljmp *%cs:FAR_POINTER

trap:
  push %ds
  mov %cs:flat, %ds
  each_general save
  .irp r, es, ss, fs, gs
  save \r
  .endr
  pop_selector ds
  pop S_vector
  pop S_error
  pop S_eip
  pop_selector cs
  pop S_eflags
  save esp
  mov $6, %ecx
  testl $VM, S_eflags
  jnz 1f
  testb $3, S_cs
  jz 2f
1:
  pop S_esp
  pop_selector ss
  mov $8, %ecx
  testl $VM, S_eflags
  jz 2f
  .irp r, es, ds, fs, gs
  pop_selector \r
  .endr
  mov $12, %ecx
2:
  push $0                           # wipes the frame, which holds undefined flags
  loop 2b
  mov %cr0, %eax
  mov %eax, S_cr0

finish:
  mov $0x31, %eax
  mov %eax, %cr0
  lgdt %cs:gdtr
  mov $DATA0, %ax
  .irp r, es, ss, ds
  mov %ax, %\r
  .endr
  mov $OWN_STACK, %esp
  push $2
  popf
  .irp r, cr2, cr3, cr4
  mov %\r, %eax
  mov %eax, S_\r
  .endr
  str S_tr
  sldt S_ldtr
  cmpb $DONE, S_vector
  jbe 1f
  movl $0, LAPIC + 0xb0             # ends an interrupt that the trial sent
1:
  mov $REPORT, %edx
  mov $watched, %ebx
range:
  mov (%ebx), %edi
  mov 4(%ebx), %ecx
  jecxz report
  add $8, %ebx
  lea SHADOW(%edi), %esi
1:
  repe cmpsl
  je range
  lea -4(%edi), %ebp
  mov %bp, (%edx)
  mov (%ebp), %eax
  mov %eax, 2(%edx)
  add $6, %edx
  mov -4(%esi), %eax
  mov %eax, (%ebp)
  jecxz range
  jmp 1b
report:
  movw $0xffff, (%edx)
  lea 2 - REPORT(%edx), %ecx
  mov $REPORT, %esi
  mov $0x3f8, %dx
  rep outsb

  mov TRIAL, %ebx
unpatch:
  movzwl (%ebx), %edi
  movzwl 2(%ebx), %eax
  lea 4(%ebx, %eax), %ebx
  mov %ebx, TRIAL
  test %eax, %eax
  jz next
  cmp $CODE, %edi
  jae unpatch
  cmp $S_eax, %edi                  # the next trial brings its own state
  je unpatch
  lea PRISTINE(%edi), %esi
  call copy_to_both
  jmp unpatch

flat:
  .word DATA0
gdtr:
  .word 0xff
  .long GDT
idtr:
  .word 8 * VECTORS - 1
  .long IDT
real_idtr:
  .word 0x3ff
  .long 0
watched:
  watched_ranges
  .long 0, 0
