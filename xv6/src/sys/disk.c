// The file system's IDE drive, behind a cache in which each block has one possible place. Callers
// are inside fs_enter(), so there is one request at a time. A pointer to a block is good until
// the next call to this file.
#include "kernel.h"
#include "traps.h"

// The primary ATA channel's registers.
enum { ATA_DATA = 0x1f0, ATA_COUNT = 0x1f2, ATA_LBA, ATA_DRIVE = 0x1f6, ATA_COMMAND };
enum { ATA_STATUS = ATA_COMMAND, ATA_CONTROL = 0x3f6 };
enum { STATUS_ERROR = 0x01, STATUS_FAULT = 0x20, STATUS_READY = 0x40, STATUS_BUSY = 0x80 };
enum { READ_SECTORS = 0x20, WRITE_SECTORS = 0x30, OUR_DRIVE_BY_LBA = 0xe0 | ROOTDEV << 4 };

static struct slot {
  uint number;
  enum { EMPTY, CLEAN, DIRTY } state;
  uint words[BSIZE / 4];
} slots[NBUF];

static int dirty_slots;
static struct event drive_interrupted;

void disk_start(void) {
  port_write(ATA_DRIVE, OUR_DRIVE_BY_LBA);
  if (!(port_read(ATA_STATUS) & STATUS_READY))
    panic("there is no IDE drive %d to hold the file system", ROOTDEV);
  port_write(ATA_CONTROL, 0); // interrupts on
  apic_route(IRQ_IDE);
}

void disk_interrupt(void) {
  port_read(ATA_STATUS); // tells the drive that we heard
  event_signal(&drive_interrupted);
}

static void transfer(struct slot *slot, uchar command) {
  uint before = event_count(&drive_interrupted), left = COUNT(slot->words), *words = slot->words;
  port_write(ATA_DRIVE, OUR_DRIVE_BY_LBA | slot->number >> 24);
  port_write(ATA_COUNT, 1);
  for (int i = 0; i < 3; i++)
    port_write(ATA_LBA + i, slot->number >> 8 * i);
  port_write(ATA_COMMAND, command);
  if (command == WRITE_SECTORS) {
    while (port_read(ATA_STATUS) & STATUS_BUSY)
      relax();
    asm volatile("rep outsl" : "+S"(words), "+c"(left) : "d"(ATA_DATA) : "memory");
  }

  WAIT_UNTIL(&drive_interrupted, event_count(&drive_interrupted) != before);
  if (port_read(ATA_STATUS) & (STATUS_ERROR | STATUS_FAULT))
    panic("the drive failed on block %d", slot->number);
  if (command == READ_SECTORS)
    asm volatile("rep insl" : "+D"(words), "+c"(left) : "d"(ATA_DATA) : "memory");
}

static void write_back(struct slot *slot) {
  if (slot->state != DIRTY)
    return;
  transfer(slot, WRITE_SECTORS);
  slot->state = CLEAN;
  dirty_slots--;
}

static struct slot *slot_for(uint number, bool contents_matter) {
  struct slot *slot = &slots[number % NBUF];
  if (slot->state == EMPTY || slot->number != number) {
    write_back(slot);
    slot->number = number;
    slot->state = CLEAN;
    if (contents_matter)
      transfer(slot, READ_SECTORS);
  }
  return slot;
}

static void *soil(struct slot *slot) {
  dirty_slots += slot->state != DIRTY;
  slot->state = DIRTY;
  return slot->words;
}

const void *block_read(uint number) {
  return slot_for(number, true)->words;
}

void *block_modify(uint number) {
  return soil(slot_for(number, true));
}

void *block_clear(uint number) {
  return memset(soil(slot_for(number, false)), 0, BSIZE);
}

void blocks_flush(void) {
  for (struct slot *slot = slots; dirty_slots > 0; slot++)
    write_back(slot);
}
