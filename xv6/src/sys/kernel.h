// What the kernel's files offer each other, from the lowest layer to the highest.
#pragma once
#include <stdnoreturn.h>
#include "fs.h"
#include "memlayout.h"
#include "param.h"
#include "stat.h"
#include "text.h"
#include "x86.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define ASSERT(fact) ((fact) ? (void)0 : panic("%s:%d: expected %s", __FILE__, __LINE__, #fact))

INLINE uint min(uint a, uint b) { return a < b ? a : b; }

// console.c
#define CONSOLE_MAJOR 1
void console_start(void);
void console_interrupt(void);
int console_read(char *buffer, int size);
int console_write(const char *buffer, int size);
void print(const char *format, ...) __attribute__((format(printf, 1, 2)));
noreturn void panic(const char *format, ...) __attribute__((format(printf, 1, 2)));
void halt_if_panicked(void);

// lock.c. All zeros is an open lock, and an event that has not happened.
struct spinlock {
  struct cpu *holder;
  bool interrupts_were_on;
};

struct event {
  uint count;
  struct thread *waiters;
};

struct mutex {
  struct thread *holder;
  struct event released;
};

void spin_lock(struct spinlock *lock);
void spin_unlock(struct spinlock *lock);
void mutex_lock(struct mutex *mutex);
void mutex_unlock(struct mutex *mutex);

// pages.c
void *page_alloc(void);
void page_free(void *page);

// apic.c
extern struct event tick;
int apic_find_cpus(uchar ids[NCPU]);
void apic_start(void);
void apic_route(int irq);
void apic_acknowledge(void);
void apic_boot_cpu(uchar id, uint physical);
void apic_wake_cpu(uchar id);

// cpu.c
struct cpu {
  int index;
  uchar apic_id;
  bool halted;
  struct thread *idle;
  struct thread *finished; // a thread whose stack is to be freed, once we are off it
  struct {
    uint link, esp0, ss0, unused[22];
    ushort trace, io_map;
  } task;
};

extern struct cpu cpus[NCPU];
extern int cpu_count;
void cpu_start_first(void);
void cpu_start_others(void);

// thread.c. A thread lies at the bottom of the page that is its kernel stack.
struct thread {
  void *parked;    // its stack pointer, while it is not running
  struct cpu *cpu; // can change whenever interrupts are on
  struct process *process;
  uint *directory;
  void (*start)(void);
  struct thread *next; // in the ready queue, or among an event's waiters
  struct event *awaited;
  bool poked;
  bool uses_fpu;
  uint fpu[27];
  uint canary;
};

INLINE struct thread *this_thread(void) {
  return (struct thread *)page_floor((uint)__builtin_frame_address(0));
}

// The registers of a thread's program are at the very top of its stack.
INLINE struct trap_frame *user_frame(struct thread *thread) {
  return (struct trap_frame *)((char *)thread + KSTACKSIZE) - 1;
}

void thread_init_idle(struct thread *thread, struct cpu *cpu);
struct thread *thread_create(void (*start)(void));
void thread_launch(struct thread *thread);
void thread_yield(void);
void thread_poke(struct thread *thread);
noreturn void thread_idle(void);
noreturn void thread_exit(void);
void event_wait(struct event *event, uint seen);
void event_signal(struct event *event);

INLINE uint event_count(struct event *event) {
  return __atomic_load_n(&event->count, __ATOMIC_ACQUIRE);
}

// Sleeps until `condition` holds. Whoever makes it true must signal `event` afterwards. The count
// is read first, so a signal that comes just after the condition was found false is not missed.
#define WAIT_UNTIL(event, condition)                                                               \
  for (uint seen_; seen_ = event_count(event), !(condition);)                                      \
  event_wait(event, seen_)

// fpu.c
void fpu_first_use(void);
void fpu_switch(struct thread *from, struct thread *to);
void fpu_inherit(struct thread *child);
void fpu_forget(void);

// space.c
struct space {
  uint *directory;
  uint end; // the first address past the program's memory
};

extern uint kernel_directory[TABLE_ENTRIES];
void space_map_kernel(void);
bool space_create(struct space *space);
bool space_copy(struct space *copy, struct space *original);
bool space_resize(struct space *space, uint end);
void space_destroy(struct space *space);
void space_enter(uint *directory);
void space_make_guard(struct space *space, uint address);
void *space_locate(struct space *space, uint address);
bool space_allows(struct space *space, uint address, uint size, bool writing);
bool space_protect(struct space *space, uint address, int pages, bool writable);

// disk.c
void disk_start(void);
void disk_interrupt(void);
const void *block_read(uint number);
void *block_modify(uint number);
void *block_clear(uint number);
void blocks_flush(void);

// node.c. A node is a file on the disk, known by its number; 0 means none.
void fs_mount(void);
void fs_enter(void);
void fs_leave(void);
struct disk_node node_get(uint node);
uint node_create(short type, short major, short minor);
void node_count_names(uint node, int change);
void node_hold(uint node);
void node_release(uint node);
void node_truncate(uint node);
uint node_read(uint node, uint offset, void *buffer, uint size);
uint node_write(uint node, uint offset, const void *buffer, uint size);

// path.c
uint path_find(const char *path);
uint path_create(const char *path, short type, short major, short minor);
bool path_link(const char *path, uint node);
bool path_unlink(const char *path);

// pipe.c
struct pipe *pipe_create(void);
void pipe_close(struct pipe *pipe, bool writing_end);
int pipe_read(struct pipe *pipe, char *buffer, int size);
int pipe_write(struct pipe *pipe, const char *buffer, int size);

// file.c
struct file *file_open(const char *path, int flags);
bool file_open_pipe(struct file *ends[2]);
struct file *file_share(struct file *file);
void file_close(struct file *file);
int file_read(struct file *file, char *buffer, int size);
int file_write(struct file *file, const char *buffer, int size);
int file_status(struct file *file, struct stat *status);

// process.c
struct process {
  enum { VACANT, UNBORN, ALIVE, DEAD } state;
  int pid;
  struct process *parent;
  struct event child_died;
  struct thread *thread;
  bool killed;
  struct space space;
  uint directory_node; // the working directory
  struct file *files[NOFILE];
  char name[16];
};

INLINE struct process *this_process(void) { return this_thread()->process; }

void process_start_first(void);
int process_fork(void);
int process_wait(void);
int process_kill(int pid);
noreturn void process_exit(void);
void process_list(void);

// exec.c
bool exec_program(const char *path, char *const *argv);

// syscall.c
int handle_syscall(struct trap_frame *frame);

// trap.c
void trap_install(void);
