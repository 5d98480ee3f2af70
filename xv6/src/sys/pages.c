// Hands out the physical memory above the kernel, a page at a time. Pages that come back are used
// again first, so memory that is never needed is never touched.
#include "kernel.h"

extern char kernel_end[];

struct spare_page {
  struct spare_page *next;
};

static struct spinlock pages_lock;
static struct spare_page *returned;
static char *untouched = kernel_end;

// Returns a page of zeros, or 0 if none is left.
void *page_alloc(void) {
  spin_lock(&pages_lock);
  void *page = returned;
  if (page) {
    returned = returned->next;
  } else if (V2P(untouched) < PHYSTOP) {
    page = untouched;
    untouched += PAGE_SIZE;
  }
  spin_unlock(&pages_lock);
  return page ? memset(page, 0, PAGE_SIZE) : 0;
}

void page_free(void *page) {
  ASSERT((uint)page % PAGE_SIZE == 0 && (char *)page >= kernel_end && V2P(page) < PHYSTOP);
  struct spare_page *spare = page;
  spin_lock(&pages_lock);
  spare->next = returned;
  returned = spare;
  spin_unlock(&pages_lock);
}
