// The interrupt controllers: a local APIC in each processor, which is also its timer, and one
// I/O APIC for the devices. The firmware's MultiProcessor tables say which processors there are.
#include "kernel.h"
#include "traps.h"

#define LOCAL(offset) (*(volatile uint *)(0xfee00000 + (offset)))
#define LOCAL_TPR LOCAL(0x080)
#define LOCAL_EOI LOCAL(0x0b0)
#define LOCAL_SVR LOCAL(0x0f0)
#define LOCAL_ICR_LOW LOCAL(0x300)
#define LOCAL_ICR_HIGH LOCAL(0x310)
#define LOCAL_LVT_TIMER LOCAL(0x320)
#define LOCAL_LVT_LINT0 LOCAL(0x350)
#define LOCAL_TIMER_INITIAL LOCAL(0x380)
#define LOCAL_TIMER_DIVIDE LOCAL(0x3e0)

#define IO_SELECT (*(volatile uint *)0xfec00000)
#define IO_WINDOW (*(volatile uint *)0xfec00010)
#define IO_REDIRECTION(irq) (0x10 + 2 * (irq))

enum { SVR_ENABLE = 0x100, LVT_MASKED = 0x10000, LVT_PERIODIC = 0x20000, DIVIDE_BY_1 = 0xb };
enum { ICR_INIT = 0x500, ICR_STARTUP = 0x600, ICR_PENDING = 0x1000, ICR_ASSERT = 0x4000 };
enum { PIC_MASTER_MASK = 0x21, PIC_SLAVE_MASK = 0xa1 };
enum { BUS_CYCLES_PER_TICK = 10000000 };

// The first processor signals this every 10 ms, so its count is the time since boot.
struct event tick;

struct mp_pointer {
  uint signature, table;
  uchar rest[8];
};

struct mp_processor {
  uchar kind, apic_id, version, flags, rest[16];
};

enum { MP_SIGNATURE = 0x5f504d5f, MP_ENTRY_COUNT = 34, MP_ENTRIES = 44, MP_OTHER_ENTRY_SIZE = 8 };
enum { MP_PROCESSOR = 0, MP_USABLE = 1, MP_BOOTED = 2 };

static const uchar *find_mp_table(uint physical, uint size) {
  for (struct mp_pointer *at = P2V(physical); V2P(at) < physical + size; at++) {
    if (at->signature != MP_SIGNATURE)
      continue;
    uchar sum = 0;
    for (uint i = 0; i < sizeof *at; i++)
      sum += ((uchar *)at)[i];
    if (sum == 0 && at->table && at->table < PHYSTOP)
      return P2V(at->table);
  }
  return 0;
}

// Lists the processors, this one first, and returns how many there are.
int apic_find_cpus(uchar ids[NCPU]) {
  uint extended_bios_data = *(ushort *)P2V(0x40e) << 4;
  const uchar *table = find_mp_table(extended_bios_data, 1024)
                           ?: find_mp_table(0x9fc00, 1024) ?: find_mp_table(0xf0000, 0x10000);
  if (!table)
    panic("the firmware left no MultiProcessor table");

  int count = 1;
  const uchar *entry = table + MP_ENTRIES;
  for (int left = *(ushort *)(table + MP_ENTRY_COUNT); left > 0; left--) {
    const struct mp_processor *processor = (const void *)entry;
    entry += processor->kind == MP_PROCESSOR ? sizeof *processor : MP_OTHER_ENTRY_SIZE;
    if (processor->kind != MP_PROCESSOR || !(processor->flags & MP_USABLE))
      continue;
    if (processor->flags & MP_BOOTED)
      ids[0] = processor->apic_id;
    else if (count < NCPU)
      ids[count++] = processor->apic_id;
  }
  return count;
}

// Lets this processor take interrupts, though none from the old PICs, and starts its timer.
void apic_start(void) {
  port_write(PIC_MASTER_MASK, 0xff);
  port_write(PIC_SLAVE_MASK, 0xff);
  LOCAL_SVR = SVR_ENABLE | (T_IRQ0 + IRQ_SPURIOUS);
  LOCAL_LVT_LINT0 = LVT_MASKED;
  LOCAL_TPR = 0;
  LOCAL_TIMER_DIVIDE = DIVIDE_BY_1;
  LOCAL_LVT_TIMER = LVT_PERIODIC | (T_IRQ0 + IRQ_TIMER);
  LOCAL_TIMER_INITIAL = BUS_CYCLES_PER_TICK;
}

// Sends a device's interrupts to the first processor.
void apic_route(int irq) {
  IO_SELECT = IO_REDIRECTION(irq) + 1;
  IO_WINDOW = cpus[0].apic_id << 24;
  IO_SELECT = IO_REDIRECTION(irq);
  IO_WINDOW = T_IRQ0 + irq;
}

void apic_acknowledge(void) {
  LOCAL_EOI = 0;
}

// Interrupts must be off: the command takes two writes.
static void send(uchar id, uint command) {
  LOCAL_ICR_HIGH = id << 24;
  LOCAL_ICR_LOW = ICR_ASSERT | command;
  while (LOCAL_ICR_LOW & ICR_PENDING)
    relax();
}

// Resets a processor, and starts it in real mode at the start of a page below one megabyte.
void apic_boot_cpu(uchar id, uint physical) {
  send(id, ICR_INIT);
  send(id, ICR_STARTUP | physical / PAGE_SIZE);
  send(id, ICR_STARTUP | physical / PAGE_SIZE); // ignored, unless the first was missed
}

void apic_wake_cpu(uchar id) {
  send(id, T_IRQ0 + IRQ_WAKE);
}
