#include "fcntl.h"
#include "stat.h"
#include "user.h"

int main(void) {
  char *last = sbrk(100);
  *last = 'k';
  if (fork() == 0)
    printf(1, "say o%c\n", *last);
  wait();
  exit();
}
