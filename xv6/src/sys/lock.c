// Two kinds of lock. A spinlock keeps interrupts off, so its holder must be brief and must not
// sleep; nested ones are unlocked in reverse order. A mutex may be held while asleep, but an
// interrupt handler cannot take one.
#include "kernel.h"

void spin_lock(struct spinlock *lock) {
  bool interrupts_were_on = interrupts_off();
  struct cpu *cpu = this_thread()->cpu;
  ASSERT(lock->holder != cpu);
  while (!__sync_bool_compare_and_swap(&lock->holder, 0, cpu))
    while (lock->holder)
      relax();
  lock->interrupts_were_on = interrupts_were_on;
}

void spin_unlock(struct spinlock *lock) {
  ASSERT(lock->holder == this_thread()->cpu);
  bool interrupts_were_on = lock->interrupts_were_on;
  __atomic_store_n(&lock->holder, 0, __ATOMIC_RELEASE);
  interrupts_restore(interrupts_were_on);
}

void mutex_lock(struct mutex *mutex) {
  ASSERT(mutex->holder != this_thread());
  WAIT_UNTIL(&mutex->released, __sync_bool_compare_and_swap(&mutex->holder, 0, this_thread()));
}

void mutex_unlock(struct mutex *mutex) {
  ASSERT(mutex->holder == this_thread());
  __atomic_store_n(&mutex->holder, 0, __ATOMIC_RELEASE);
  event_signal(&mutex->released);
}
