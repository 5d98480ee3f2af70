#include "user.h"

int main(void) {
  int fd = 0;
  for (int i = 0; i < 200 && (fd = open("bug", 0)) >= 0; i++) {
    close(dup(fd));
    close(fd);
  }
  printf(1, fd < 0 ? "say no file\n" : "say ok\n");
  exit();
}
