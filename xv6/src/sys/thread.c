// Kernel threads, and the events that they sleep on. All processors share one queue of ready
// threads. A thread that stops hands its processor straight to the first of them, or else to the
// processor's idle thread, which halts.
//
// The scheduler's lock is taken by the thread that stops, and released by the one that runs next.
// So no processor can pick up a thread while another is still on its stack.
#include "kernel.h"

#define CANARY 0x57ac4e0d

// What switch_stacks() in entry.S leaves on a stack.
struct parked {
  uint edi, esi, ebx, ebp;
  void (*resume)(void);
};

void switch_stacks(void **save, void *resume);
void trap_return(void);

static struct spinlock scheduler_lock;
static struct thread *first_ready, *last_ready;

static void enqueue(struct thread *thread) {
  thread->next = 0;
  if (first_ready)
    last_ready->next = thread;
  else
    first_ready = thread;
  last_ready = thread;
}

// Also rouses one halted processor: this one for choice, if we are in its interrupt handler.
static void make_ready(struct thread *thread) {
  enqueue(thread);
  for (int i = 0; i < cpu_count; i++) {
    struct cpu *cpu = &cpus[(this_thread()->cpu->index + i) % cpu_count];
    if (cpu->halted) {
      cpu->halted = false;
      if (i > 0)
        apic_wake_cpu(cpu->apic_id);
      return;
    }
  }
}

static void free_finished_thread(void) {
  struct cpu *cpu = this_thread()->cpu;
  if (cpu->finished)
    page_free(cpu->finished);
  cpu->finished = 0;
}

// Runs other threads until someone makes this one ready. Call it with the scheduler's lock.
static void switch_away(void) {
  struct thread *self = this_thread(), *next = first_ready ?: self->cpu->idle;
  bool interrupts_were_on = scheduler_lock.interrupts_were_on;
  ASSERT(self->canary == CANARY && next != self);
  if (first_ready)
    first_ready = next->next;

  next->cpu = self->cpu;
  next->cpu->task.esp0 = (uint)next + KSTACKSIZE;
  write_cr(3, V2P(next->directory));
  fpu_switch(self, next);
  switch_stacks(&self->parked, next->parked);

  free_finished_thread();
  scheduler_lock.interrupts_were_on = interrupts_were_on;
}

// A new thread first resumes here, and from here "returns" to trap_return.
static void begin(void) {
  free_finished_thread();
  scheduler_lock.interrupts_were_on = true;
  spin_unlock(&scheduler_lock);
  if (this_thread()->start)
    this_thread()->start();
}

void thread_init_idle(struct thread *thread, struct cpu *cpu) {
  *thread = (struct thread){.cpu = cpu, .directory = kernel_directory, .canary = CANARY};
  cpu->idle = thread;
}

// Once launched, the thread calls `start`, unless that is 0, and then enters its user_frame().
// Until then, page_free() disposes of it.
struct thread *thread_create(void (*start)(void)) {
  struct thread *thread = page_alloc();
  if (!thread)
    return 0;
  struct {
    struct parked parked;
    void (*after_begin)(void);
  } *stack = (void *)user_frame(thread);
  stack--;
  stack->parked.resume = begin;
  stack->after_begin = trap_return;
  *thread = (struct thread){
      .parked = stack, .directory = kernel_directory, .start = start, .canary = CANARY};
  return thread;
}

void thread_launch(struct thread *thread) {
  spin_lock(&scheduler_lock);
  make_ready(thread);
  spin_unlock(&scheduler_lock);
}

void thread_yield(void) {
  struct thread *self = this_thread();
  spin_lock(&scheduler_lock);
  if (first_ready && self != self->cpu->idle) {
    enqueue(self);
    switch_away();
  }
  spin_unlock(&scheduler_lock);
}

void thread_exit(void) {
  spin_lock(&scheduler_lock);
  this_thread()->cpu->finished = this_thread();
  switch_away();
  panic("a finished thread ran again");
}

// Interrupts are on only during the hlt, so one that brings work cannot slip in just before it.
void thread_idle(void) {
  struct cpu *cpu = this_thread()->cpu;
  while (true) {
    spin_lock(&scheduler_lock);
    cpu->halted = false;
    while (first_ready)
      switch_away();
    cpu->halted = true;
    spin_unlock(&scheduler_lock);
    asm volatile("sti; hlt; cli" : : : "memory");
  }
}

// Sleeps unless the event's count has moved on from `seen`. It may return early: use WAIT_UNTIL.
void event_wait(struct event *event, uint seen) {
  struct thread *self = this_thread();
  spin_lock(&scheduler_lock);
  ASSERT(scheduler_lock.interrupts_were_on); // or else the caller holds a spinlock
  if (event->count == seen && !self->poked) {
    struct thread **last = &event->waiters;
    while (*last)
      last = &(*last)->next;
    *last = self;
    self->next = 0;
    self->awaited = event;
    switch_away();
  }
  self->poked = false;
  spin_unlock(&scheduler_lock);
}

static void wake_waiters(struct event *event) {
  while (event->waiters) {
    struct thread *waiter = event->waiters;
    event->waiters = waiter->next;
    waiter->awaited = 0;
    make_ready(waiter);
  }
}

void event_signal(struct event *event) {
  spin_lock(&scheduler_lock);
  event->count++;
  wake_waiters(event);
  spin_unlock(&scheduler_lock);
}

// Makes a thread look again at what it is waiting for, or is about to wait for.
void thread_poke(struct thread *thread) {
  spin_lock(&scheduler_lock);
  thread->poked = true;
  if (thread->awaited)
    wake_waiters(thread->awaited);
  spin_unlock(&scheduler_lock);
}
