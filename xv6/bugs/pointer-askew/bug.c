#include "user.h"

int main(void) {
  uptime();
  printf(1, "say ok\n");
  exit();
}
