/* The kernel runs at KERNLINK and is loaded at EXTMEM: see include/memlayout.h. */
ENTRY(physical_entry)
PHDRS { code PT_LOAD FLAGS(5); data PT_LOAD FLAGS(6); }

SECTIONS {
  . = 0x80100000;
  .text : AT(0x100000) { *(.text .text.*) } :code
  .rodata : { *(.rodata .rodata.*) }

  . = ALIGN(4096);
  kernel_data = .;
  .data : { *(.data .data.*) } :data
  .bss : { *(.bss .bss.* COMMON) }

  . = ALIGN(4096);
  kernel_end = .;
  /DISCARD/ : { *(.note.* .comment .eh_frame) }
}

physical_entry = kernel_entry - 0x80000000;
