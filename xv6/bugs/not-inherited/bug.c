#include "fcntl.h"
#include "stat.h"
#include "user.h"

int main(void) {
  sleep(-7);
  if (fork() == 0)
    printf(1, "say priority %d\n", uptime());
  wait();
  exit();
}
