#include "fcntl.h"
#include "stat.h"
#include "user.h"

int main(void) {
  int first = fork();
  if (first == 0)
    sleep(1000);
  kill(first);
  wait();
  if (fork() == 0)
    printf(1, "say ok\n");
  wait();
  exit();
}
