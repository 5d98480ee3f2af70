// The first process. It opens the console, keeps a shell running on it, and buries orphans.
#include "fcntl.h"
#include "user.h"

enum { CONSOLE_MAJOR = 1, TICKS_BETWEEN_TRIES = 100 };

int main(void) {
  mknod("/console", CONSOLE_MAJOR, 0); // fails harmlessly after the first boot
  for (int fd = 0; fd < 3; fd++)
    open("/console", O_RDWR);

  while (1) {
    printf(1, "init: starting sh\n");
    int shell = fork();
    if (shell == 0) {
      exec("/sh", (char *[]){"sh", 0});
      printf(2, "init: cannot run /sh\n");
      sleep(TICKS_BETWEEN_TRIES);
      exit();
    }
    if (shell < 0)
      sleep(TICKS_BETWEEN_TRIES);
    while (shell > 0 && wait() != shell)
      continue;
  }
}
