#include "user.h"

int main(void) {
  kill(999);
  wait();
  printf(1, "say ok\n");
  exit();
}
