#include "user.h"

int main(void) {
  int result = dup(0);
  if (result != 3) {
    printf(1, "say got %d\n", result);
    exit();
  }
  printf(1, "say ok\n");
  exit();
}
