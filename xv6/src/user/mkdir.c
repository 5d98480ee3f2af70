// mkdir PATH...: makes directories.
#include "user.h"

int main(int argc, char **argv) {
  if (argc < 2)
    printf(2, "usage: mkdir PATH...\n");
  for (char **path = argv + 1; *path; path++)
    if (mkdir(*path) < 0)
      printf(2, "mkdir: cannot make %s\n", *path);
  return 0;
}
