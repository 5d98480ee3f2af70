#include "stat.h"
#include "user.h"

int main(void) {
  struct stat status;
  if (fstat(1, &status) < 0) {
    printf(1, "say no status\n");
    exit();
  }
  printf(1, "say ok\n");
  exit();
}
