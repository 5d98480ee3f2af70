#include "user.h"

int main(void) {
  dup(1);
  dup(4);
  printf(1, "say %d\n", write(3, "\n", 1));
  exit();
}
