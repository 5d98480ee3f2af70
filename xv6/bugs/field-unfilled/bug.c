#include "stat.h"
#include "user.h"

int main(void) {
  static struct stat status;
  fstat(open("bug", 0), &status);
  if (status.size == 0)
    printf(1, "say it is empty\n");
  else
    printf(1, "say 1\n");
  exit();
}
