// kill PID...: ends processes.
#include "user.h"

int main(int argc, char **argv) {
  if (argc < 2)
    printf(2, "usage: kill PID...\n");
  for (char **pid = argv + 1; *pid; pid++)
    if (kill(atoi(*pid)) < 0)
      printf(2, "kill: cannot end process %s\n", *pid);
  return 0;
}
