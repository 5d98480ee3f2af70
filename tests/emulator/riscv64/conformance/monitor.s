# Runs the trials. Each has a record at RECORDS, which the monitor loads into the hart and, at the
# next trap, overwrites with what the hart then holds. A record whose mepc is 0 ends the list.
# guest.js defines each field's offset as F_name, and the macros each_csr and each_word.

.macro each_register operation
  .irp n, 1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30
  \operation x\n, 8 * \n(x31)
  .endr
.endm
.macro load_csr name
  ld t0, F_\name(x31); csrw \name, t0
.endm
.macro save_csr name
  csrr t0, \name; sd t0, F_\name(x31)
.endm
.macro load_word name, address
  ld t0, F_\name(x31); li t1, \address; sd t0, 0(t1)
.endm
.macro save_word name, address
  li t1, \address; ld t0, 0(t1); sd t0, F_\name(x31)
.endm

.set CURRENT, QUEUE - 16
.set HAD_MPRV, QUEUE - 8
.set FAR_FUTURE, 1 << 50

  put sd, ROOT_TABLE + 8 * 2, RAM >> 2 | 0xcf
  put sd, ROOT_TABLE + 8 * 3, RAM >> 2 | 0xdb
  put sd, ROOT_TABLE + 8 * 511, RAM >> 2 | 0xcf
  put sd, CURRENT, RECORDS
  j quiet

next:
  csrr t0, mip
  csrr t1, menvcfg
  or t0, t0, t1
  beqz t0, start
quiet:                          # withdraws the CLINT's interrupts and Sstc's
  put sd, MTIMECMP, FAR_FUTURE
  put sw, MSIP, 0
  li t0, 1 << 63; csrw menvcfg, t0
  li t0, FAR_FUTURE; csrw stimecmp, t0
start:
  get ld, x31, CURRENT
  ld t1, F_mepc(x31)
  beqz t1, finish
  li t0, HAD_MPRV; sc.d zero, zero, (t0)
  lla t0, trap; csrw mtvec, t0
  each_word load_word
  each_csr load_csr
  sfence.vma
  fence.i
  each_register ld
  ld x31, 8 * 31(x31)
  mret

finish:
  shutdown

  .balign 64
trap:
  # No memory can be used until MPRV is off, and only one register is free.
  csrw mscratch, x31
  li x31, MPRV; csrrc x31, mstatus, x31
  slli x31, x31, 63 - 17
  bltz x31, 1f
  li x31, HAD_MPRV; sd zero, 0(x31)
  j 2f
1:li x31, HAD_MPRV; sd x31, 0(x31)
2:li x31, CURRENT; ld x31, 0(x31)
  each_register sd
  csrr t0, mscratch; sd t0, 8 * 31(x31)
  each_csr save_csr
  csrw pmpcfg0, zero
  each_word save_word
  li t0, HAD_MPRV; ld t0, 0(t0); snez t0, t0; slli t0, t0, 17
  ld t1, F_mstatus(x31); or t1, t1, t0; sd t1, F_mstatus(x31)
  li t0, 1; sd t0, F_zero(x31)  # the mark of a trial that has run
  addi x31, x31, RECORD_BYTES
  li t0, CURRENT; sd x31, 0(t0)
  j next

# Supervisor mode's handlers only pass on to machine mode: mepc then shows which vector was taken.
  .balign 64
by_ecall:
  .rept 16; ecall; .endr
by_ebreak:
  .rept 16; ebreak; .endr

# For a vectored mtvec: each leaves its number in a0.
  .balign 256
machine_vectors:
  .irp n, 0,1,2,3,4,5,6,7,8,9,10,11
  j vector\n
  .endr
  .irp n, 0,1,2,3,4,5,6,7,8,9,10,11
vector\n: li a0, \n; j trap
  .endr
