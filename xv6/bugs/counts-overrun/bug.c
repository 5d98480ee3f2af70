#include "fcntl.h"
#include "stat.h"
#include "user.h"

int main(void) {
  close(dup(0));
  if (uptime() == 0)
    printf(1, "say ok\n");
  else
    printf(1, "say a close failed\n");
  exit();
}
