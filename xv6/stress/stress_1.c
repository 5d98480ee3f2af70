// Processes that grow and shrink at the same time never get each other's pages.
#include "workers.h"

enum { WORKERS = 4, ROUNDS = 100, PAGES = 16 };

// A page that two processes own shows the other's mark, or is wiped when the other gets it.
static int churn(int worker) {
  for (int round = 0; round < ROUNDS; round++) {
    char *pages = new_pages(PAGES);
    for (int i = 0; i < PAGES; i++) {
      if (BYTE_AT(pages + i * PAGE) != 0)
        return 0;
      BYTE_AT(pages + i * PAGE) = 1 + worker * PAGES + i;
    }
    for (int i = 0; i < PAGES; i++)
      if (BYTE_AT(pages + i * PAGE) != 1 + worker * PAGES + i)
        return 0;
    sbrk(-PAGES * PAGE);
  }
  return 1;
}

int main(void) {
  say("%d of %d workers found their pages intact", run_workers(WORKERS, churn), WORKERS);
  exit();
}
