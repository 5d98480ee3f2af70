// The processor's constants and special instructions. Assembly files include this too.
#pragma once

// Sv39 has three levels of tables: a directory, middle tables and page tables.
#define PAGE_SIZE 4096
#define LARGE_PAGE_SIZE 0x200000  // what one entry of a middle table covers
#define HUGE_PAGE_SIZE 0x40000000 // what one entry of a directory covers
#define TABLE_ENTRIES 512

// The low bits of an entry. One that allows no kind of access points to the next table.
#define PAGE_PRESENT 0x01
#define PAGE_READABLE 0x02
#define PAGE_WRITABLE 0x04
#define PAGE_EXECUTABLE 0x08
#define PAGE_USER 0x10
#define PAGE_ACCESSED 0x40
#define PAGE_DIRTY 0x80
#define PAGE_NUMBER_SHIFT 10

#define SSTATUS_SIE 0x00002
#define SSTATUS_SPIE 0x00020
#define SSTATUS_SPP 0x00100
#define SSTATUS_SUM 0x40000 // the kernel may read and write a program's pages
#define MSTATUS_MPP_SUPERVISOR 0x00800
#define PMP_ALLOW_BELOW 0x0f // any access below the entry's address

// Bits of mie, mip, mideleg, sie and sip.
#define SUPERVISOR_SOFTWARE 0x002
#define MACHINE_SOFTWARE 0x008
#define MACHINE_TIMER 0x080
#define SUPERVISOR_EXTERNAL 0x200

#define TRAP_FRAME_SIZE (34 * 8)

#ifndef __ASSEMBLER__
#include <stdbool.h>
#include "memlayout.h"
#include "types.h"

#define INLINE static inline __attribute__((always_inline))

#define SATP_SV39 (8ul << 60)

INLINE uint page_floor(uint address) { return address & ~(PAGE_SIZE - 1); }
INLINE uint page_ceiling(uint address) { return page_floor(address + PAGE_SIZE - 1); }

// A port is a device's register of one byte.
INLINE uchar port_read(uint physical) { return DEVICE(uchar, physical); }
INLINE void port_write(uint physical, uchar value) { DEVICE(uchar, physical) = value; }

#define read_csr(name) ({ ulong value_; asm volatile("csrr %0, " #name : "=r"(value_)); value_; })
#define write_csr(name, value) asm volatile("csrw " #name ", %0" : : "r"((ulong)(value)) : "memory")

// Devices and other processors see every access before this ahead of any access after it.
INLINE void fence(void) { asm volatile("fence" : : : "memory"); }

// Turns interrupts off, and says whether they were on.
INLINE bool interrupts_off(void) {
  ulong status;
  asm volatile("csrrci %0, sstatus, %1" : "=r"(status) : "i"(SSTATUS_SIE) : "memory");
  return status & SSTATUS_SIE;
}

INLINE void interrupts_restore(bool on) {
  if (on)
    asm volatile("csrsi sstatus, %0" : : "i"(SSTATUS_SIE) : "memory");
}

// The body of a loop that waits for another processor: `pause`, which older assemblers lack.
INLINE void relax(void) { asm volatile(".4byte 0x0100000f" : : : "memory"); }

// What trap_entry leaves on the kernel stack. Register xN is word N, and the pc stands in for x0.
struct trap_frame {
  ulong pc, ra, sp, gp, tp, t0, t1, t2, s0, s1;
  ulong a0, a1, a2, a3, a4, a5, a6, a7;
  ulong s2, s3, s4, s5, s6, s7, s8, s9, s10, s11, t3, t4, t5, t6;
  ulong status, cause;
};

_Static_assert(sizeof(struct trap_frame) == TRAP_FRAME_SIZE, "entry.S has the wrong size");
#endif
