#include "user.h"

int main(void) {
  char byte;
  mprotect(&byte, 1);
  printf(1, "say %d\n", munprotect(&byte, 1));
  exit();
}
