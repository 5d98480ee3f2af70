// The processor's constants and special instructions. Assembly files include this too.
#pragma once

#define PAGE_SIZE 4096
#define LARGE_PAGE_SIZE 0x400000 // what one entry of a page directory covers
#define TABLE_ENTRIES 1024

// The low bits of an entry in a page directory or a page table.
#define PAGE_PRESENT 0x01
#define PAGE_WRITABLE 0x02
#define PAGE_USER 0x04
#define PAGE_UNCACHED 0x10
#define PAGE_LARGE 0x80

#define CR0_PE 0x00000001
#define CR0_MP 0x00000002
#define CR0_TS 0x00000008
#define CR0_NE 0x00000020
#define CR0_WP 0x00010000
#define CR0_PG 0x80000000
#define CR4_PSE 0x00000010
#define EFLAGS_IF 0x200

// Selectors for the segment table in entry.S. Each processor has a task segment of its own.
#define KERNEL_CODE 0x08
#define KERNEL_DATA 0x10
#define USER_CODE (0x18 | 3)
#define USER_DATA (0x20 | 3)
#define FIRST_TASK 0x28

// The physical page in which every processor but the first starts.
#define TRAMPOLINE 0x7000

#ifndef __ASSEMBLER__
#include <stdbool.h>
#include "types.h"

#define INLINE static inline __attribute__((always_inline))

INLINE uint page_floor(uint address) { return address & ~(PAGE_SIZE - 1); }
INLINE uint page_ceiling(uint address) { return page_floor(address + PAGE_SIZE - 1); }

INLINE uchar port_read(ushort port) {
  uchar value;
  asm volatile("inb %w1, %b0" : "=a"(value) : "Nd"(port));
  return value;
}

INLINE void port_write(ushort port, uchar value) {
  asm volatile("outb %b0, %w1" : : "a"(value), "Nd"(port));
}

#define read_cr(n) ({ uint value_; asm volatile("mov %%cr" #n ", %0" : "=r"(value_)); value_; })
#define write_cr(n, value) asm volatile("mov %0, %%cr" #n : : "r"(value) : "memory")

// Turns interrupts off, and says whether they were on.
INLINE bool interrupts_off(void) {
  uint flags;
  asm volatile("pushfl; popl %0; cli" : "=r"(flags) : : "memory");
  return flags & EFLAGS_IF;
}

INLINE void interrupts_restore(bool on) {
  if (on)
    asm volatile("sti" : : : "memory");
}

// The body of a loop that waits for another processor.
INLINE void relax(void) { asm volatile("pause" : : : "memory"); }

// What a trap leaves on the kernel stack, lowest address first.
struct trap_frame {
  uint edi, esi, ebp, ignored, ebx, edx, ecx, eax;
  uint gs, fs, es, ds;
  uint vector, error;
  uint eip, cs, eflags;
  uint esp, ss; // only if the trap came from a program
};
#endif
