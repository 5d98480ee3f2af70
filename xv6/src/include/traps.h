// Interrupt vectors.
#pragma once

// Exceptions, with the mnemonics of the Intel manual.
#define T_DIVIDE 0   // #DE
#define T_DEBUG 1    // #DB
#define T_NMI 2
#define T_BRKPT 3    // #BP
#define T_OFLOW 4    // #OF
#define T_BOUND 5    // #BR
#define T_ILLOP 6    // #UD
#define T_DEVICE 7   // #NM
#define T_DBLFLT 8   // #DF
#define T_TSS 10     // #TS
#define T_SEGNP 11   // #NP
#define T_STACK 12   // #SS
#define T_GPFLT 13   // #GP
#define T_PGFLT 14   // #PF
#define T_FPERR 16   // #MF
#define T_ALIGN 17   // #AC
#define T_MCHK 18    // #MC
#define T_SIMDERR 19 // #XM

// Interrupt n arrives at vector T_IRQ0 + n.
#define T_IRQ0 32
#define IRQ_TIMER 0
#define IRQ_KBD 1
#define IRQ_COM1 4
#define IRQ_IDE 14
#define IRQ_ERROR 19
#define IRQ_WAKE 30 // from one processor to a halted one
#define IRQ_SPURIOUS 31

#define T_SYSCALL 64
