#include "user.h"

int main(void) {
  for (int i = 0; i < 13; i++) {
    if (fork() == 0) {
      for (int j = 0; j < 10; j++) {
        if (open("bug", 0) < 0) {
          printf(1, "say no file\n");
          exit();
        }
      }
      exit();
    }
    wait();
  }
  printf(1, "say ok\n");
  exit();
}
