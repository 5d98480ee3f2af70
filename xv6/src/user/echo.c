// echo [WORD]...: prints its arguments on one line.
#include "user.h"

int main(int argc, char **argv) {
  for (int i = 1; i < argc - 1; i++)
    printf(1, "%s ", argv[i]);
  printf(1, "%s\n", argc > 1 ? argv[argc - 1] : "");
  return 0;
}
