// Address spaces, laid out as in memlayout.h. Every page from USERBASE to a space's end is mapped,
// and no other page below KERNBASE is. All spaces share the kernel's half.
//
// A space belongs to one process, so it needs no lock. Only the processor that runs the process
// can have its entries in a TLB, and writing CR3 there discards them.
#include "kernel.h"

#define KERNEL_SLOT (KERNBASE / LARGE_PAGE_SIZE)
#define USER_ACCESS (PAGE_PRESENT | PAGE_WRITABLE | PAGE_USER)

extern char kernel_data[];

_Alignas(PAGE_SIZE) uint kernel_directory[TABLE_ENTRIES];
static _Alignas(PAGE_SIZE) uint kernel_table[TABLE_ENTRIES];

// The first 4 MiB are mapped page by page, so that the kernel's code can be read-only.
void space_map_kernel(void) {
  for (uint physical = 0; physical < LARGE_PAGE_SIZE; physical += PAGE_SIZE) {
    bool is_code = physical >= EXTMEM && physical < V2P(kernel_data);
    kernel_table[physical / PAGE_SIZE] = physical | PAGE_PRESENT | (is_code ? 0 : PAGE_WRITABLE);
  }
  kernel_directory[KERNEL_SLOT] = V2P(kernel_table) | PAGE_PRESENT | PAGE_WRITABLE;

  uint large = PAGE_PRESENT | PAGE_WRITABLE | PAGE_LARGE;
  for (uint slot = 1; slot < PHYSTOP / LARGE_PAGE_SIZE; slot++)
    kernel_directory[KERNEL_SLOT + slot] = slot * LARGE_PAGE_SIZE | large;
  for (uint slot = DEVSPACE / LARGE_PAGE_SIZE; slot < TABLE_ENTRIES; slot++)
    kernel_directory[slot] = slot * LARGE_PAGE_SIZE | large | PAGE_UNCACHED;
}

// The page or table that an entry points to.
static void *target_of(uint entry) {
  return P2V(page_floor(entry));
}

// The page table entry for an address, or 0 if no page table covers it.
static uint *entry_for(struct space *space, uint address) {
  uint slot = space->directory[address / LARGE_PAGE_SIZE];
  if (!(slot & PAGE_PRESENT) || (slot & PAGE_LARGE))
    return 0;
  return (uint *)target_of(slot) + address / PAGE_SIZE % TABLE_ENTRIES;
}

// Maps a page of zeros, and returns it; or 0 if memory has run out.
static void *add_page(struct space *space, uint address, uint access) {
  if (!entry_for(space, address)) {
    void *table = page_alloc();
    if (!table)
      return 0;
    space->directory[address / LARGE_PAGE_SIZE] = V2P(table) | USER_ACCESS;
  }
  void *page = page_alloc();
  if (page)
    *entry_for(space, address) = V2P(page) | access;
  return page;
}

static void remove_pages(struct space *space, uint from, uint to) {
  for (uint address = from; address < to; address += PAGE_SIZE) {
    uint *entry = entry_for(space, address);
    ASSERT(entry && (*entry & PAGE_PRESENT));
    page_free(target_of(*entry));
    *entry = 0;
  }
}

static void flush_tlb(void) {
  write_cr(3, V2P(this_thread()->directory));
}

// Makes this thread use a page directory from now on.
void space_enter(uint *directory) {
  this_thread()->directory = directory;
  flush_tlb();
}

// Makes a space with no pages. Whether or not that works, space_destroy() undoes it.
bool space_create(struct space *space) {
  *space = (struct space){.directory = page_alloc(), .end = USERBASE};
  if (space->directory)
    memmove(space->directory + KERNEL_SLOT, kernel_directory + KERNEL_SLOT, PAGE_SIZE / 2);
  return space->directory;
}

// No thread may be using it.
void space_destroy(struct space *space) {
  if (!space->directory)
    return;
  remove_pages(space, USERBASE, space->end);
  for (uint slot = 0; slot < KERNEL_SLOT; slot++)
    if (space->directory[slot] & PAGE_PRESENT)
      page_free(target_of(space->directory[slot]));
  page_free(space->directory);
  space->directory = 0;
}

// Like space_create(), but with a copy of each page of `original`, and the same rights to it.
bool space_copy(struct space *copy, struct space *original) {
  if (!space_create(copy))
    return false;
  for (uint address = USERBASE; address < original->end; address += PAGE_SIZE) {
    uint entry = *entry_for(original, address);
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
  if (page_ceiling(end) < mapped) {
    remove_pages(space, page_ceiling(end), mapped);
    flush_tlb();
  }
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
    uint *entry = entry_for(space, at);
    *entry = writable ? *entry | PAGE_WRITABLE : *entry & ~PAGE_WRITABLE;
  }
  flush_tlb();
  return true;
}
