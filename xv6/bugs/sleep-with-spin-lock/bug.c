#include "user.h"

int main(void) {
  printf(1, "say ok\n");
  exit();
}
