#include "user.h"

int main(void) {
  mkdir("folder");
  printf(1, "say ok\n");
  exit();
}
