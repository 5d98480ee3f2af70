// Address spaces, laid out as in memlayout.h. Every page from USERBASE to a space's end is mapped,
// and no other page below KERNBASE is. All spaces share the kernel's half.
//
// A space belongs to one process, so it needs no lock. Only the processor that runs the process
// can have its entries in a TLB, and sfence.vma there discards them.
#include "kernel.h"

#define KERNEL_SLOT (KERNBASE / HUGE_PAGE_SIZE)

// A processor may fault, instead of setting the accessed and dirty bits, so they are always set.
#define READ_ACCESS (PAGE_PRESENT | PAGE_READABLE | PAGE_ACCESSED | PAGE_DIRTY)
#define USER_ACCESS (READ_ACCESS | PAGE_WRITABLE | PAGE_EXECUTABLE | PAGE_USER)

extern char kernel_data[];

_Alignas(PAGE_SIZE) ulong kernel_directory[TABLE_ENTRIES];
static _Alignas(PAGE_SIZE) ulong kernel_middle[TABLE_ENTRIES];
static _Alignas(PAGE_SIZE) ulong kernel_table[TABLE_ENTRIES];

static ulong make_entry(ulong physical, uint access) {
  return (physical / PAGE_SIZE) << PAGE_NUMBER_SHIFT | access;
}

// The page or table that an entry points to.
static void *target_of(ulong entry) {
  return P2V((entry >> PAGE_NUMBER_SHIFT) * PAGE_SIZE);
}

// The first 2 MiB are mapped page by page, so that the kernel's code can be read-only.
void space_map_kernel(void) {
  for (uint slot = 0; slot < TABLE_ENTRIES; slot++) {
    uint physical = KERNBASE + slot * PAGE_SIZE;
    uint use = physical < V2P(kernel_data) ? PAGE_EXECUTABLE : PAGE_WRITABLE;
    kernel_table[slot] = make_entry(physical, READ_ACCESS | use);
  }
  kernel_middle[0] = make_entry(V2P(kernel_table), PAGE_PRESENT);
  kernel_directory[KERNEL_SLOT] = make_entry(V2P(kernel_middle), PAGE_PRESENT);

  uint data = READ_ACCESS | PAGE_WRITABLE;
  for (uint slot = 1; slot < (PHYSTOP - KERNBASE) / LARGE_PAGE_SIZE; slot++)
    kernel_middle[slot] = make_entry(KERNBASE + slot * LARGE_PAGE_SIZE, data);
  kernel_directory[DEVSPACE / HUGE_PAGE_SIZE] = make_entry(0, data);
}

// The page table entry for an address below KERNBASE, or 0 if no page table covers it.
static ulong *entry_for(struct space *space, uint address) {
  ulong *entry = &space->directory[address / HUGE_PAGE_SIZE];
  for (uint span = LARGE_PAGE_SIZE; span >= PAGE_SIZE; span /= TABLE_ENTRIES) {
    if (!(*entry & PAGE_PRESENT))
      return 0;
    entry = (ulong *)target_of(*entry) + address / span % TABLE_ENTRIES;
  }
  return entry;
}

// The table that an entry points to, which is made if there is none; or 0 if memory has run out.
static ulong *table_below(ulong *entry) {
  if (*entry & PAGE_PRESENT)
    return target_of(*entry);
  ulong *table = page_alloc();
  if (table)
    *entry = make_entry(V2P(table), PAGE_PRESENT);
  return table;
}

// Maps a page of zeros, and returns it; or 0 if memory has run out.
static void *add_page(struct space *space, uint address, uint access) {
  ulong *middle = table_below(&space->directory[address / HUGE_PAGE_SIZE]);
  if (!middle || !table_below(&middle[address / LARGE_PAGE_SIZE % TABLE_ENTRIES]))
    return 0;
  void *page = page_alloc();
  if (page)
    *entry_for(space, address) = make_entry(V2P(page), access);
  return page;
}

static void free_tables(ulong *middle) {
  for (uint slot = 0; slot < TABLE_ENTRIES; slot++)
    if (middle[slot] & PAGE_PRESENT)
      page_free(target_of(middle[slot]));
  page_free(middle);
}

static void remove_pages(struct space *space, uint from, uint to) {
  for (uint address = from; address < to; address += PAGE_SIZE) {
    ulong *entry = entry_for(space, address);
    ASSERT(entry && (*entry & PAGE_PRESENT));
    page_free(target_of(*entry));
    *entry = 0;
  }
}

static void flush_tlb(void) {
  asm volatile("sfence.vma" : : : "memory");
}

// Gives this processor a directory. It forgets the entries and the instructions that it has seen.
void space_load(ulong *directory) {
  write_csr(satp, SATP_SV39 | V2P(directory) / PAGE_SIZE);
  flush_tlb();
  asm volatile("fence.i" : : : "memory");
}

// Makes this thread use a directory from now on.
void space_enter(ulong *directory) {
  this_thread()->directory = directory;
  space_load(directory);
}

// Makes a space with no pages. Whether or not that works, space_destroy() undoes it.
bool space_create(struct space *space) {
  *space = (struct space){.directory = page_alloc(), .end = USERBASE};
  if (space->directory)
    memmove(space->directory, kernel_directory, PAGE_SIZE);
  return space->directory;
}

// No thread may be using it.
void space_destroy(struct space *space) {
  if (!space->directory)
    return;
  remove_pages(space, USERBASE, space->end);
  for (uint slot = 0; slot < KERNEL_SLOT; slot++)
    if (space->directory[slot] & PAGE_PRESENT)
      free_tables(target_of(space->directory[slot]));
  page_free(space->directory);
  space->directory = 0;
}

// Like space_create(), but with a copy of each page of `original`, and the same rights to it.
bool space_copy(struct space *copy, struct space *original) {
  if (!space_create(copy))
    return false;
  for (uint address = USERBASE; address < original->end; address += PAGE_SIZE) {
    ulong entry = *entry_for(original, address);
    ASSERT(entry & PAGE_PRESENT);
    void *page = add_page(copy, address, entry & USER_ACCESS);
    if (!page)
      return false;
    memmove(page, target_of(entry), PAGE_SIZE);
    copy->end = min(address + PAGE_SIZE, original->end);
  }
  return true;
}

// Moves the space's end, all the way or not at all.
bool space_resize(struct space *space, uint end) {
  if (end < USERBASE || end >= KERNBASE)
    return false;
  uint mapped = page_ceiling(space->end);
  for (uint address = mapped; address < end; address += PAGE_SIZE) {
    if (!add_page(space, address, USER_ACCESS)) {
      remove_pages(space, mapped, address);
      return false;
    }
  }
  if (page_ceiling(end) < mapped)
    remove_pages(space, page_ceiling(end), mapped);
  flush_tlb(); // a processor may also remember that a page was missing
  space->end = end;
  return true;
}

// Takes a page away from the program, in a space that is not yet in use.
void space_make_guard(struct space *space, uint address) {
  *entry_for(space, address) &= ~PAGE_USER;
}

// Where the kernel finds a mapped address of any space. The pointer is good to the end of its page.
void *space_locate(struct space *space, uint address) {
  return (char *)target_of(*entry_for(space, address)) + address % PAGE_SIZE;
}

// Whether the program itself could read, or write, all these bytes. The kernel must ask before it
// follows a program's pointer: it too faults on a page that is missing or read-only.
bool space_allows(struct space *space, uint address, uint size, bool writing) {
  if (address < USERBASE || address > space->end || size > space->end - address)
    return false;
  uint needed = PAGE_USER | (writing ? PAGE_WRITABLE : 0);
  for (uint at = address; at < address + size; at = page_floor(at) + PAGE_SIZE)
    if ((*entry_for(space, at) & needed) != needed)
      return false;
  return true;
}

// Makes whole pages of the running space read-only or writable: all of them, or none. No other
// right changes, so a guard page stays one.
bool space_protect(struct space *space, uint address, int pages, bool writable) {
  uint limit = page_ceiling(space->end);
  if (address % PAGE_SIZE != 0 || pages <= 0)
    return false;
  if (address < USERBASE || address >= limit)
    return false;
  if ((uint)pages > (limit - address) / PAGE_SIZE) // dividing cannot overflow
    return false;

  for (uint at = address; at < address + pages * PAGE_SIZE; at += PAGE_SIZE) {
    ulong *entry = entry_for(space, at);
    *entry = writable ? *entry | PAGE_WRITABLE : *entry & ~PAGE_WRITABLE;
  }
  flush_tlb();
  return true;
}
