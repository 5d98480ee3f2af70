// The boot sector. It enters protected mode, loads the kernel's ELF file, which follows it on the
// first disk, and jumps to it with paging still off. It calls nothing in the BIOS.

#define HEADERS 0x8000 // room for the first sector of the ELF file

// Offsets in the ELF header, and in a program header.
#define E_ENTRY 24
#define E_PHOFF 28
#define E_PHNUM 44
#define P_OFFSET 4
#define P_PADDR 12
#define P_FILESZ 16
#define P_MEMSZ 20
#define P_SIZE 32

  .code16
  .globl boot
boot:
  cli
  cld
  xor %ax, %ax
  mov %ax, %ds
  in $0x92, %al // let addresses reach past one megabyte
  or $2, %al
  out %al, $0x92
  lgdtl flat_table
  mov %cr0, %eax
  or $1, %al
  mov %eax, %cr0
  ljmp $8, $protected

  .code32
protected:
  mov $16, %eax
  mov %eax, %ds
  mov %eax, %es
  mov %eax, %ss
  mov $boot, %esp

  mov $1, %ebx
  mov $HEADERS, %edi
  call read_sector
  cmpl $0x464c457f, HEADERS
  jne no_kernel
  mov HEADERS + E_PHOFF, %ebp
  add $HEADERS, %ebp

// sys/kernel.ld makes only loadable segments, and starts each on a page boundary.
load_segment:
  mov P_OFFSET(%ebp), %ebx
  shr $9, %ebx
  inc %ebx
  mov P_PADDR(%ebp), %edi
  mov P_FILESZ(%ebp), %esi
  add %edi, %esi
1:
  call read_sector
  cmp %esi, %edi
  jb 1b
  mov %esi, %edi // what the file leaves out is zero
  mov P_MEMSZ(%ebp), %ecx
  sub P_FILESZ(%ebp), %ecx
  xor %eax, %eax
  rep stosb
  add $P_SIZE, %ebp
  decw HEADERS + E_PHNUM
  jnz load_segment
  jmp *HEADERS + E_ENTRY

no_kernel:
  hlt
  jmp no_kernel

// Reads sector %ebx to %edi, and advances both.
read_sector:
  call await_drive
  mov $0x1f2, %edx
  mov $1, %al
  out %al, %dx
  lea 0xe0000000(%ebx), %eax // four registers take the address, and "drive 0, by LBA" above it
  mov $4, %ecx
1:
  inc %edx
  out %al, %dx
  shr $8, %eax
  loop 1b
  inc %edx
  mov $0x20, %al // READ SECTORS
  out %al, %dx
  call await_drive
  mov $0x1f0, %edx
  mov $128, %ecx
  rep insl
  inc %ebx
  ret

await_drive:
  mov $0x1f7, %edx
  in %dx, %al
  test $0x80, %al
  jnz await_drive
  ret

  .balign 8
flat_segments:
  .quad 0, 0x00cf9b000000ffff, 0x00cf93000000ffff
flat_table:
  .word . - flat_segments - 1
  .long flat_segments

  .org 510
  .word 0xaa55
