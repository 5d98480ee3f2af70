#include "user.h"

int main(void) {
  mkdir("outer");
  mkdir("outer/inner");
  chdir("outer");
  if (fork() == 0)
    printf(1, "say %d\n", open("inner", 0));
  wait();
  exit();
}
