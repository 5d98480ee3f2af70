// Every address space looks like this:
//
//   0                   the null page, never mapped
//   USERBASE            the program's code and data
//                       a guard page, for the kernel only, to catch a stack that overflows
//                       one page of stack
//                       the heap, which sbrk() grows and shrinks
//   KERNBASE            physical memory up to PHYSTOP, at its own address, for the kernel only
//   DEVSPACE            the first GiB of physical addresses, with the devices, for the kernel only
//
// Pointers have 64 bits, but nothing is mapped past 4 GiB, so a uint can hold any good address.
#pragma once

#define USERBASE 0x1000
#define KERNBASE 0x80000000
#define DEVSPACE 0xC0000000

// Physical addresses on QEMU's `virt` board. Memory starts at KERNBASE, with the kernel.
#define CLINT_MSIP 0x02000000
#define CLINT_MTIMECMP 0x02004000
#define CLINT_MTIME 0x0200bff8
#define PLIC_BASE 0x0c000000
#define UART_BASE 0x10000000
#define VIRTIO_BASE 0x10001000
#define PHYSTOP 0x88000000

// From a kernel pointer to its physical address, and back.
#define V2P(pointer) ((unsigned long)(pointer))
#define P2V(physical) ((void *)(unsigned long)(physical))

// A device's register, by its physical address.
#define DEVICE(type, physical) (*(volatile type *)(DEVSPACE + (unsigned long)(physical)))
