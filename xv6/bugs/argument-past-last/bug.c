#include "user.h"

int main(void) {
  int result = mkdir("folder") | chdir("folder");
  if (result != 0) {
    printf(1, "say got %d\n", result);
    exit();
  }
  printf(1, "say ok\n");
  exit();
}
