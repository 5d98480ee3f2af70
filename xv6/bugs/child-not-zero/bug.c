#include "user.h"

int main(void) {
  if (fork() == 0)
    printf(1, "say child\n");
  wait();
  exit();
}
