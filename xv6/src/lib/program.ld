/* A program is one writable segment, with main() at its very start. */
ENTRY(_start)
PHDRS { image PT_LOAD FLAGS(7); }

SECTIONS {
  . = 0x1000;
  .text : { *(.text.main .text.startup.main) *(.text .text.*) } :image
  .rodata : { *(.rodata .rodata.*) }
  .data : { *(.data .data.*) }
  .bss : { *(.bss .bss.* COMMON) }
  /DISCARD/ : { *(.note.* .comment .eh_frame) }
}
