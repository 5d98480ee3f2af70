// Every address space looks like this:
//
//   0                   the null page, never mapped
//   USERBASE            the program's code and data
//                       a guard page, for the kernel only, to catch a stack that overflows
//                       one page of stack
//                       the heap, which sbrk() grows and shrinks
//   KERNBASE            physical memory from 0 to PHYSTOP, for the kernel only
//   DEVSPACE            devices, each at its physical address, for the kernel only
#pragma once

#define USERBASE 0x1000
#define KERNBASE 0x80000000
#define DEVSPACE 0xFE000000

// Physical addresses: where the kernel is loaded, and where the memory that it uses ends.
#define EXTMEM 0x100000
#define PHYSTOP 0xE000000

#define KERNLINK (KERNBASE + EXTMEM)

// From a kernel pointer to its physical address, and back.
#define V2P(pointer) ((unsigned)(pointer) - KERNBASE)
#define P2V(physical) ((void *)((unsigned)(physical) + KERNBASE))
