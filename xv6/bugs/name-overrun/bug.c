#include "fcntl.h"
#include "stat.h"
#include "user.h"

int main(void) {
  mkdir("far-too-long");
  mkdir("short");
  printf(1, "say ok\n");
  exit();
}
