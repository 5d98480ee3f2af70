// The drive under disk.c: a virtio block device on the memory-mapped transport, of version 2 or
// the legacy version 1. There is one request at a time, so it always takes the same descriptors.
#include "kernel.h"
#include "traps.h"

#define REGISTER(offset) DEVICE(uint, VIRTIO_BASE + (offset))
#define MAGIC_VALUE REGISTER(0x00)
#define VERSION REGISTER(0x04)
#define DEVICE_ID REGISTER(0x08)
#define DRIVER_FEATURES REGISTER(0x20)
#define DRIVER_FEATURES_SEL REGISTER(0x24)
#define GUEST_PAGE_SIZE REGISTER(0x28) // legacy
#define QUEUE_SEL REGISTER(0x30)
#define QUEUE_NUM REGISTER(0x38)
#define QUEUE_ALIGN REGISTER(0x3c) // legacy
#define QUEUE_PFN REGISTER(0x40)   // legacy
#define QUEUE_READY REGISTER(0x44)
#define QUEUE_NOTIFY REGISTER(0x50)
#define INTERRUPT_STATUS REGISTER(0x60)
#define INTERRUPT_ACK REGISTER(0x64)
#define STATUS REGISTER(0x70)
#define QUEUE_DESC_LOW REGISTER(0x80)
#define QUEUE_DRIVER_LOW REGISTER(0x90)
#define QUEUE_DEVICE_LOW REGISTER(0xa0)

enum { MAGIC = 0x74726976, LEGACY = 1, BLOCK_DEVICE = 2, F_VERSION_1 = 32 };
enum { ACKNOWLEDGE = 1, DRIVER = 2, DRIVER_OK = 4, FEATURES_OK = 8 };
enum { DESC_F_NEXT = 1, DESC_F_WRITE = 2 };
enum { BLK_T_IN = 0, BLK_T_OUT = 1, BLK_S_OK = 0, SECTOR_SIZE = 512 };
enum { QUEUE_SIZE = 4 };

// Laid out as the legacy version demands. Every entry of the available ring stays 0, which is the
// first descriptor.
static struct {
  struct descriptor {
    ulong address;
    uint length;
    ushort flags, next;
  } descriptors[QUEUE_SIZE];
  struct {
    ushort flags, index, ring[QUEUE_SIZE], used_event;
  } available;
  _Alignas(PAGE_SIZE) volatile struct {
    ushort flags, index;
    struct { uint id, length; } ring[QUEUE_SIZE];
    ushort available_event;
  } used;
} queue;

static struct event drive_interrupted;

static void set_up_legacy(void) {
  DRIVER_FEATURES = 0;
  GUEST_PAGE_SIZE = PAGE_SIZE;
  QUEUE_SEL = 0;
  QUEUE_NUM = QUEUE_SIZE;
  QUEUE_ALIGN = PAGE_SIZE;
  QUEUE_PFN = V2P(&queue) / PAGE_SIZE;
}

// The high half of each address stays 0.
static void set_up_version_2(void) {
  DRIVER_FEATURES_SEL = F_VERSION_1 / 32;
  DRIVER_FEATURES = 1 << F_VERSION_1 % 32;
  STATUS |= FEATURES_OK;
  if (!(STATUS & FEATURES_OK))
    panic("the drive refused our features");
  QUEUE_SEL = 0;
  QUEUE_NUM = QUEUE_SIZE;
  QUEUE_DESC_LOW = V2P(queue.descriptors);
  QUEUE_DRIVER_LOW = V2P(&queue.available);
  QUEUE_DEVICE_LOW = V2P(&queue.used);
  QUEUE_READY = 1;
}

void disk_start(void) {
  if (MAGIC_VALUE != MAGIC || DEVICE_ID != BLOCK_DEVICE)
    panic("there is no virtio drive to hold the file system");
  STATUS = 0;
  STATUS |= ACKNOWLEDGE;
  STATUS |= DRIVER;
  if (VERSION == LEGACY)
    set_up_legacy();
  else
    set_up_version_2();
  STATUS |= DRIVER_OK;
  plic_route(IRQ_VIRTIO);
}

void disk_interrupt(void) {
  INTERRUPT_ACK = INTERRUPT_STATUS;
  fence();
  event_signal(&drive_interrupted);
}

// Reads or writes one block, and sleeps until that is done.
void disk_transfer(uint number, void *block, bool writing) {
  struct {
    uint type, reserved;
    ulong sector;
  } header = {writing ? BLK_T_OUT : BLK_T_IN, 0, number * (BSIZE / SECTOR_SIZE)};
  uchar status = ~BLK_S_OK;
  ushort block_flags = DESC_F_NEXT | (writing ? 0 : DESC_F_WRITE);
  queue.descriptors[0] = (struct descriptor){V2P(&header), sizeof header, DESC_F_NEXT, 1};
  queue.descriptors[1] = (struct descriptor){V2P(block), BSIZE, block_flags, 2};
  queue.descriptors[2] = (struct descriptor){V2P(&status), sizeof status, DESC_F_WRITE};
  fence();
  queue.available.index++;
  fence();
  QUEUE_NOTIFY = 0;

  WAIT_UNTIL(&drive_interrupted, queue.used.index == queue.available.index);
  fence();
  if (status != BLK_S_OK)
    panic("the drive failed on block %d", number);
}
