/* The kernel is loaded, and runs, at KERNBASE: see include/memlayout.h. Every processor starts at
   its first byte. */
ENTRY(kernel_entry)
PHDRS { code PT_LOAD FLAGS(5); data PT_LOAD FLAGS(6); }

SECTIONS {
  . = 0x80000000;
  .text : { *(.entry) *(.text .text.*) } :code
  .rodata : { *(.rodata .rodata.*) }

  . = ALIGN(4096);
  kernel_data = .;
  .data : { *(.data .data.*) } :data
  .bss : { *(.bss .bss.* COMMON) }

  . = ALIGN(4096);
  kernel_end = .;
  /DISCARD/ : { *(.note.* .comment .eh_frame) }
}
