#include "user.h"

int main(void) {
  int ping[2], pong[2];
  char ball = 'o';
  pipe(ping);
  pipe(pong);
  if (fork() == 0) {
    close(ping[1]);
    while (read(ping[0], &ball, 1) == 1)
      write(pong[1], &ball, 1);
    exit();
  }
  for (int round = 0; round < 3000; round++) {
    write(ping[1], &ball, 1);
    read(pong[0], &ball, 1);
  }
  close(ping[1]);
  wait();
  printf(1, "say ok\n");
  exit();
}
