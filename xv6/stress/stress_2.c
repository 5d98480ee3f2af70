// A pipe with several writers and readers neither loses nor repeats a byte.
#include "workers.h"

enum { WRITERS = 2, READERS = 2, WRITES = 400, SIZE = 64, TOTAL = WRITERS * WRITES * SIZE };

static int ends[2];

// Writers count what they send as negative, and readers what they get as positive. A broken pipe
// may never run dry, so a reader stops once it has had more than was sent.
static int send_or_receive(int worker) {
  char bytes[SIZE] = {0};
  int balance = 0, count;
  if (worker < WRITERS)
    close(ends[0]);
  for (int i = 0; worker < WRITERS && i < WRITES; i++)
    balance -= write(ends[1], bytes, SIZE);
  close(ends[1]);
  while (worker >= WRITERS && balance <= TOTAL && (count = read(ends[0], bytes, SIZE)) > 0)
    balance += count;
  return balance;
}

int main(void) {
  need(pipe(ends) == 0, "a pipe");
  start_workers(WRITERS + READERS, send_or_receive);
  close(ends[0]);
  close(ends[1]);
  say("the readers got %d bytes more than the writers sent", sum_of_workers(WRITERS + READERS));
  exit();
}
