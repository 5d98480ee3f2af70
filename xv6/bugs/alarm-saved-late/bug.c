#include "user.h"

#define STUB(name, number) \
  asm(".text; .type " #name ", @function; " #name ": movl $" #number ", %eax; int $64; ret;" \
      ".size " #name ", . - " #name)

int sigalarm(void (*handler)(void));
int sigreturn(void);
STUB(sigalarm, 24);
STUB(sigreturn, 25);

static volatile int alarms;

static void on_alarm(void) {
  if (++alarms > 1) {
    printf(1, "say twice\n");
    exit();
  }
  sigreturn();
}

int main(void) {
  sigalarm(on_alarm);
  while (alarms == 0)
    continue;
  printf(1, "say ok\n");
  exit();
}
