// Gives each program an x87 of its own. Most never use it, and cost nothing: they run with CR0.TS
// set, which makes their first floating-point instruction trap. The kernel does no arithmetic here.
#include "kernel.h"

static void allow(void) { asm volatile("clts"); }
static void forbid(void) { write_cr(0, read_cr(0) | CR0_TS); }

// Saving also resets the x87.
static void save(struct thread *thread) { asm volatile("fnsave %0" : "=m"(thread->fpu)); }
static void load(struct thread *thread) { asm volatile("frstor %0" : : "m"(thread->fpu)); }

// This and fpu_switch() run with interrupts off.
void fpu_first_use(void) {
  allow();
  asm volatile("fninit");
  this_thread()->uses_fpu = true;
}

void fpu_switch(struct thread *from, struct thread *to) {
  if (from->uses_fpu) {
    save(from);
    forbid();
  }
  if (to->uses_fpu) {
    allow();
    load(to);
  }
}

void fpu_inherit(struct thread *child) {
  bool interrupts_were_on = interrupts_off();
  child->uses_fpu = this_thread()->uses_fpu;
  if (child->uses_fpu) {
    save(child);
    load(child);
  }
  interrupts_restore(interrupts_were_on);
}

void fpu_forget(void) {
  bool interrupts_were_on = interrupts_off();
  if (this_thread()->uses_fpu) {
    asm volatile("fninit");
    forbid();
  }
  this_thread()->uses_fpu = false;
  interrupts_restore(interrupts_were_on);
}
