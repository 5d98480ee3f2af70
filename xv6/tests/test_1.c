// Programs are linked at 0x1000, clear of page 0.
#include "probe.h"

int main(void) {
  say("main is %s page 0", (uint)hidden_from_compiler((uint)main) >= PAGE ? "above" : "in");
  exit();
}
