#include "fcntl.h"
#include "stat.h"
#include "user.h"

int main(void) {
  sleep(1);
  printf(1, "say ok\n");
  exit();
}
