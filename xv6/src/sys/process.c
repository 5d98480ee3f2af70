// The process table, and a process's life from fork() to wait(). The table's lock guards each
// slot's state, pid and parent. The rest of a slot is its own process's to change.
#include "kernel.h"

#define EACH_PROCESS(each) for (struct process *each = table; each < table + NPROC; each++)

enum { LARGEST_PID = 0x7fffffff };

static struct spinlock table_lock;
static struct process table[NPROC];
static struct process *const init = &table[0];

static struct process *find_process(int pid) {
  EACH_PROCESS(process)
    if (process->state != VACANT && process->pid == pid)
      return process;
  return 0;
}

static int unused_pid(void) {
  static int latest;
  do
    latest = latest % LARGEST_PID + 1;
  while (find_process(latest));
  return latest;
}

static struct process *claim_slot(struct process *parent) {
  spin_lock(&table_lock);
  struct process *slot = table;
  while (slot < table + NPROC && slot->state != VACANT)
    slot++;
  if (slot < table + NPROC)
    *slot = (struct process){.state = UNBORN, .pid = unused_pid(), .parent = parent};
  spin_unlock(&table_lock);
  return slot < table + NPROC ? slot : 0;
}

static void set_state(struct process *process, int state) {
  spin_lock(&table_lock);
  process->state = state;
  spin_unlock(&table_lock);
}

static void launch(struct process *process, struct thread *thread) {
  process->thread = thread;
  thread->process = process;
  set_state(process, ALIVE);
  thread_launch(thread);
}

// Mounting sleeps on the disk, so it waits until there is a thread that can.
static void become_init(void) {
  fs_enter();
  fs_mount();
  node_hold(init->directory_node = ROOTINO);
  fs_leave();
  if (!exec_program("/init", (char *[]){"init", 0}))
    panic("cannot run /init");
}

void process_start_first(void) {
  struct thread *thread = thread_create(become_init);
  ASSERT(thread);
  launch(claim_slot(0), thread);
}

int process_fork(void) {
  struct process *parent = this_process(), *child = claim_slot(parent);
  if (!child)
    return -1;
  struct thread *thread = space_copy(&child->space, &parent->space) ? thread_create(0) : 0;
  if (!thread) {
    space_destroy(&child->space);
    set_state(child, VACANT);
    return -1;
  }

  thread->directory = child->space.directory;
  *user_frame(thread) = *user_frame(parent->thread);
  user_frame(thread)->eax = 0;
  fpu_inherit(thread);
  strcpy(child->name, parent->name);
  for (int fd = 0; fd < NOFILE; fd++)
    child->files[fd] = parent->files[fd] ? file_share(parent->files[fd]) : 0;
  fs_enter();
  node_hold(child->directory_node = parent->directory_node);
  fs_leave();

  launch(child, thread);
  return child->pid;
}

// Gives back everything but the slot, which waits for the parent. Orphans pass to init.
void process_exit(void) {
  struct process *self = this_process();
  if (self == init)
    panic("init has exited");
  for (int fd = 0; fd < NOFILE; fd++)
    if (self->files[fd])
      file_close(self->files[fd]);
  fs_enter();
  node_release(self->directory_node);
  fs_leave();
  space_enter(kernel_directory);
  space_destroy(&self->space);

  spin_lock(&table_lock);
  EACH_PROCESS(child) {
    if (child->state != VACANT && child->parent == self) {
      child->parent = init;
      event_signal(&init->child_died);
    }
  }
  struct process *parent = self->parent;
  self->state = DEAD;
  event_signal(&parent->child_died);
  spin_unlock(&table_lock);
  thread_exit();
}

// Frees a dead child's slot and returns its pid; or 0 if all children live, or -1 if there is none.
static int bury_child(struct process *parent) {
  int result = -1;
  spin_lock(&table_lock);
  EACH_PROCESS(child) {
    if (child->state == VACANT || child->parent != parent)
      continue;
    result = child->state == DEAD ? child->pid : 0;
    if (result) {
      child->state = VACANT;
      break;
    }
  }
  spin_unlock(&table_lock);
  return result;
}

int process_wait(void) {
  struct process *self = this_process();
  int pid;
  WAIT_UNTIL(&self->child_died, (pid = bury_child(self)) != 0 || self->killed);
  return pid ?: -1;
}

// The victim dies when it next leaves the kernel. The system cannot do without init.
int process_kill(int pid) {
  spin_lock(&table_lock);
  struct process *victim = find_process(pid);
  bool allowed = victim && victim != init;
  if (allowed)
    victim->killed = true;
  if (allowed && victim->state == ALIVE)
    thread_poke(victim->thread);
  spin_unlock(&table_lock);
  return allowed ? 0 : -1;
}

void process_list(void) {
  spin_lock(&table_lock);
  EACH_PROCESS(process) {
    if (process->state == ALIVE)
      print("%d %s %s\n", process->pid, process->thread->awaited ? "asleep" : "awake",
            process->name);
    else if (process->state == DEAD)
      print("%d dead %s\n", process->pid, process->name);
  }
  spin_unlock(&table_lock);
}
