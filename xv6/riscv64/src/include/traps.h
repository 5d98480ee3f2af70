// The causes of a trap, as scause gives them.
#pragma once

// Exceptions.
#define T_FETCH_MISALIGNED 0
#define T_FETCH_ACCESS 1
#define T_ILLOP 2
#define T_BRKPT 3
#define T_LOAD_MISALIGNED 4
#define T_LOAD_ACCESS 5
#define T_STORE_MISALIGNED 6
#define T_STORE_ACCESS 7
#define T_SYSCALL 8
#define T_FETCH_PGFLT 12
#define T_LOAD_PGFLT 13
#define T_STORE_PGFLT 15

// Interrupts.
#define T_INTERRUPT (1ul << 63)
#define T_SOFTWARE (T_INTERRUPT | 1) // the timer, or another processor
#define T_EXTERNAL (T_INTERRUPT | 9) // a device

// The devices' numbers at the PLIC.
#define IRQ_VIRTIO 1
#define IRQ_UART 10
