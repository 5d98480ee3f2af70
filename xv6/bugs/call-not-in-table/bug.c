#include "user.h"

int main(void) {
  int result = uptime();
  if (result < 0) {
    printf(1, "say got %d\n", result);
    exit();
  }
  printf(1, "say ok\n");
  exit();
}
