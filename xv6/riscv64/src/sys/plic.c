// The PLIC, which passes on the devices' interrupts. They all go to the first processor.
#include "kernel.h"

// Each processor has two contexts: one for machine mode, then one for supervisor mode.
enum { CONTEXT = 1 };

#define PRIORITY(irq) DEVICE(uint, PLIC_BASE + 4 * (irq))
#define ENABLED DEVICE(uint, PLIC_BASE + 0x2000 + 0x80 * CONTEXT)
#define THRESHOLD DEVICE(uint, PLIC_BASE + 0x200000 + 0x1000 * CONTEXT)
#define CLAIM DEVICE(uint, PLIC_BASE + 0x200004 + 0x1000 * CONTEXT)

void plic_route(int irq) {
  PRIORITY(irq) = 1;
  ENABLED |= 1 << irq;
  THRESHOLD = 0;
}

// The device that wants attention, or 0. It cannot interrupt again until plic_complete().
int plic_claim(void) {
  return CLAIM;
}

void plic_complete(int irq) {
  CLAIM = irq;
}
