// For programs that read the files they are given, or else their standard input.
#pragma once
#include "fcntl.h"
#include "user.h"

// `paths` ends with a null pointer. The name of the standard input is "".
static void for_each_input(const char *program, char **paths, void (*use)(int fd, char *name)) {
  if (!*paths)
    use(0, "");
  for (; *paths; paths++) {
    int fd = open(*paths, O_RDONLY);
    if (fd < 0) {
      printf(2, "%s: cannot open %s\n", program, *paths);
      continue;
    }
    use(fd, *paths);
    close(fd);
  }
}
