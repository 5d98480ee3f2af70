# What a random program runs on: page tables, two timers, and handlers that count each trap and go on
# after it. The program defines MODES (two bits a hart), PERIOD, DELEGATED, `leaves` and `main`.

.set ROOT, RAM + 0x40000
.set OTHER_ROOT, ROOT + 0x1000
.set MIDDLE, ROOT + 0x2000
.set LEAVES, ROOT + 0x3000
.set COUNTS, ROOT + 0x4000      # by cause: 16 exceptions, then 16 interrupts
.set LOCK, COUNTS + 0x800
.set STACKS, ROOT + 0x5000      # a page for each hart, with its handlers' save areas at the bottom
.set DATA, RAM + 0x50000
.set DATA_PAGES, 8
.set VIRTUAL_DATA, 1 << 32
.set USER_SHIFT, 1 << 30

  csrr a0, mhartid
  .irp root, ROOT, OTHER_ROOT
  put sd, \root, 0xc7
  put sd, \root + 8 * 2, RAM >> 2 | 0xcf
  put sd, \root + 8 * 3, RAM >> 2 | 0xdf
  put sd, \root + 8 * 4, MIDDLE >> 2 | 1
  .endr
  put sd, MIDDLE, LEAVES >> 2 | 1
  lla t0, leaves; li t1, LEAVES
  .rept DATA_PAGES
  ld t2, 0(t0); sd t2, 0(t1); addi t0, t0, 8; addi t1, t1, 8
  .endr
  li t0, -1; csrw pmpaddr0, t0; csrwi pmpcfg0, 0x1f
  csrwi mcounteren, 7; csrwi scounteren, 7
  li t0, 1 << 63; csrw menvcfg, t0
  li t0, 8 << 60 | ROOT >> 12; csrw satp, t0
  li t0, DELEGATED; csrw medeleg, t0
  li t0, 0x22; csrw mideleg, t0
  li t0, 0xaa; csrw mie, t0
  lla t0, m_trap; csrw mtvec, t0
  lla t0, s_trap; csrw stvec, t0
  slli t0, a0, 12; li sp, STACKS; add sp, sp, t0
  csrw mscratch, sp; addi t0, sp, 64; csrw sscratch, t0
  li t0, 4096; add sp, sp, t0

  li t0, MODES; slli t1, a0, 1; srl t0, t0, t1; andi t0, t0, 3
  lla t1, main; li gp, VIRTUAL_DATA; li tp, LOCK
  li t2, 3; bne t0, t2, 1f; li gp, DATA
1:bnez t0, 1f
  li t2, USER_SHIFT; add t1, t1, t2; add sp, sp, t2; add tp, tp, t2
1:csrw mepc, t1
  slli t0, t0, 11; li t1, 1 << 18 | 0x82; or t0, t0, t1; csrw mstatus, t0
  mret

.macro handler x
  .balign 4
\x\()_trap:
  csrrw t0, \x\()scratch, t0
  sd t1, 0(t0); sd t2, 8(t0); sd t3, 16(t0)
  csrr t1, \x\()cause
  srli t2, t1, 59; or t2, t2, t1; slli t2, t2, 2; andi t2, t2, 0x7c
  li t3, COUNTS; add t3, t3, t2; li t2, 1; amoadd.w zero, t2, (t3)
  # A sum of where each trap came and what it named.
  ld t2, 24(t0); csrr t3, \x\()epc; add t2, t2, t3; csrr t3, \x\()tval; add t2, t2, t3; sd t2, 24(t0)
  bltz t1, 4f
  csrr t2, \x\()epc
  li t3, 1; beq t1, t3, 2f; li t3, 12; beq t1, t3, 2f
  lbu t3, 0(t2); addi t2, t2, 2; not t3, t3; andi t3, t3, 3; bnez t3, 1f; addi t2, t2, 2
1:csrw \x\()epc, t2
  andi t1, t1, 12; li t3, 8; bne t1, t3, 9f
  # A system call flips a bit of a page's entry, and may flush or change page tables.
  andi t1, a0, 8 * (DATA_PAGES - 1); li t2, LEAVES; add t2, t2, t1
  andi t1, a0, 7; lla t3, flips; add t3, t3, t1; lbu t1, 0(t3); li t3, 1; sll t3, t3, t1
  amoxor.d zero, t3, (t2)
  andi t1, a0, 0x40; beqz t1, 1f; csrr t1, satp; xori t1, t1, 1; csrw satp, t1
1:andi t1, a0, 0x180; beqz t1, 9f
  andi t1, a0, 0x100; beqz t1, 1f; sfence.vma; j 9f
1:sfence.vma gp; j 9f
2:csrw \x\()epc, ra; j 9f
4:
  .ifc \x, m
  csrr t2, mhartid; slli t2, t2, 2; li t3, MSIP; add t3, t3, t2; sw zero, 0(t3)
  slli t2, t2, 1; li t3, MTIMECMP; add t3, t3, t2
  csrr t1, time; addi t1, t1, PERIOD; sd t1, 0(t3)
  .else
  csrci sip, 2; csrr t1, time; addi t1, t1, PERIOD + 17; csrw stimecmp, t1
  .endif
9:ld t1, 0(t0); ld t2, 8(t0); ld t3, 16(t0)
  csrrw t0, \x\()scratch, t0
  \x\()ret
.endm
  handler m
  handler s

flips: .byte 2, 2, 6, 7, 7, 10, 11, 0
