#include "user.h"

int main(void) {
  if (fork() == 0) {
    chdir("absent");
    sleep(1000);
  }
  sleep(2);
  mkdir("folder");
  printf(1, "say ok\n");
  exit();
}
