#include "fcntl.h"
#include "stat.h"
#include "user.h"

int main(void) {
  struct stat status;
  int fd = open("new", O_CREATE | O_RDWR);
  write(fd, "12345", 5);
  fstat(fd, &status);
  printf(1, "say size %d\n", status.size);
  exit();
}
