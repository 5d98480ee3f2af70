#include "fcntl.h"
#include "stat.h"
#include "user.h"

int main(void) {
  volatile int *word = (int *)(sbrk(8192) + 4096);
  *word = 5;
  printf(1, "say %d\n", *word);
  exit();
}
