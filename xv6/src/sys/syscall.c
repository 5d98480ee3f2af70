// The system calls. Each gets its arguments just as the program passed them, and must check every
// pointer before it, or anything that it calls, follows one. A check stays true until the call
// returns, because only a process can change its own address space.
//
// To add one: a number in include/syscall.h, a declaration in include/user.h, a line in
// lib/calls.S, and a function and a line of the table here.
#include "syscall.h"
#include "kernel.h"

static bool can_read(const void *pointer, int size) {
  return size >= 0 && space_allows(&this_process()->space, (uint)pointer, size, false);
}

static bool can_write(void *pointer, int size) {
  return size >= 0 && space_allows(&this_process()->space, (uint)pointer, size, true);
}

static bool can_read_string(const char *text) {
  for (; can_read(text, 1); text++)
    if (!*text)
      return true;
  return false;
}

static struct file *file_at(int fd) {
  return fd >= 0 && fd < NOFILE ? this_process()->files[fd] : 0;
}

// The lowest descriptor from `fd` on that is not in use, or NOFILE.
static int unused_fd(int fd) {
  while (file_at(fd))
    fd++;
  return min(fd, NOFILE);
}

static int sys_exec(const char *path, char *const *argv) {
  for (int i = 0; i <= MAXARG && can_read(&argv[i], sizeof *argv); i++) {
    if (!argv[i])
      return can_read_string(path) && exec_program(path, argv) ? 0 : -1;
    if (!can_read_string(argv[i]))
      break;
  }
  return -1;
}

static int sys_getpid(void) {
  return this_process()->pid;
}

static int sys_uptime(void) {
  return event_count(&tick);
}

static int sys_sleep(int ticks) {
  if (ticks < 0)
    return -1;
  uint start = event_count(&tick);
  WAIT_UNTIL(&tick, event_count(&tick) - start >= (uint)ticks || this_process()->killed);
  return 0;
}

// The end is below KERNBASE, so a sum that wraps around lands above it, and is refused.
static int sys_sbrk(int bytes) {
  struct space *space = &this_process()->space;
  uint old_end = space->end;
  return space_resize(space, old_end + bytes) ? (int)old_end : -1;
}

static int sys_mprotect(uint address, int pages) {
  return space_protect(&this_process()->space, address, pages, false) ? 0 : -1;
}

static int sys_munprotect(uint address, int pages) {
  return space_protect(&this_process()->space, address, pages, true) ? 0 : -1;
}

static int sys_open(const char *path, int flags) {
  int fd = unused_fd(0);
  if (fd == NOFILE || !can_read_string(path))
    return -1;
  this_process()->files[fd] = file_open(path, flags);
  return file_at(fd) ? fd : -1;
}

static int sys_pipe(int *fds) {
  struct file *ends[2];
  int reading = unused_fd(0), writing = unused_fd(reading + 1);
  if (writing == NOFILE || !can_write(fds, 2 * sizeof *fds) || !file_open_pipe(ends))
    return -1;
  this_process()->files[reading] = ends[0];
  this_process()->files[writing] = ends[1];
  fds[0] = reading;
  fds[1] = writing;
  return 0;
}

static int sys_dup(int fd) {
  int copy = unused_fd(0);
  if (copy == NOFILE || !file_at(fd))
    return -1;
  this_process()->files[copy] = file_share(file_at(fd));
  return copy;
}

static int sys_close(int fd) {
  if (!file_at(fd))
    return -1;
  file_close(file_at(fd));
  this_process()->files[fd] = 0;
  return 0;
}

static int sys_read(int fd, char *buffer, int size) {
  if (!file_at(fd) || !can_write(buffer, size))
    return -1;
  return file_read(file_at(fd), buffer, size);
}

static int sys_write(int fd, const char *buffer, int size) {
  if (!file_at(fd) || !can_read(buffer, size))
    return -1;
  return file_write(file_at(fd), buffer, size);
}

static int sys_fstat(int fd, struct stat *status) {
  if (!file_at(fd) || !can_write(status, sizeof *status))
    return -1;
  return file_status(file_at(fd), status);
}

static int make_node(const char *path, short type, short major, short minor) {
  if (!can_read_string(path))
    return -1;
  fs_enter();
  bool made = path_create(path, type, major, minor);
  fs_leave();
  return made ? 0 : -1;
}

static int sys_mkdir(const char *path) {
  return make_node(path, T_DIR, 0, 0);
}

static int sys_mknod(const char *path, int major, int minor) {
  return make_node(path, T_DEV, major, minor);
}

static int sys_link(const char *existing, const char *path) {
  if (!can_read_string(existing) || !can_read_string(path))
    return -1;
  fs_enter();
  uint node = path_find(existing);
  bool linked = node && path_link(path, node);
  fs_leave();
  return linked ? 0 : -1;
}

static int sys_unlink(const char *path) {
  if (!can_read_string(path))
    return -1;
  fs_enter();
  bool removed = path_unlink(path);
  fs_leave();
  return removed ? 0 : -1;
}

static int sys_chdir(const char *path) {
  if (!can_read_string(path))
    return -1;
  fs_enter();
  uint node = path_find(path);
  bool is_directory = node && node_get(node).type == T_DIR;
  if (is_directory) {
    node_hold(node);
    node_release(this_process()->directory_node);
    this_process()->directory_node = node;
  }
  fs_leave();
  return is_directory ? 0 : -1;
}

// Every argument is one word, and on x86 the caller removes them. So one kind of call fits all.
typedef int any_call(uint, uint, uint, uint);

static const struct {
  void *function;
  int arguments; // at most four
} calls[] = {
    [SYS_fork] = {process_fork, 0},
    [SYS_exit] = {process_exit, 0},
    [SYS_wait] = {process_wait, 0},
    [SYS_pipe] = {sys_pipe, 1},
    [SYS_read] = {sys_read, 3},
    [SYS_kill] = {process_kill, 1},
    [SYS_exec] = {sys_exec, 2},
    [SYS_fstat] = {sys_fstat, 2},
    [SYS_chdir] = {sys_chdir, 1},
    [SYS_dup] = {sys_dup, 1},
    [SYS_getpid] = {sys_getpid, 0},
    [SYS_sbrk] = {sys_sbrk, 1},
    [SYS_sleep] = {sys_sleep, 1},
    [SYS_uptime] = {sys_uptime, 0},
    [SYS_open] = {sys_open, 2},
    [SYS_write] = {sys_write, 3},
    [SYS_mknod] = {sys_mknod, 3},
    [SYS_unlink] = {sys_unlink, 1},
    [SYS_link] = {sys_link, 2},
    [SYS_mkdir] = {sys_mkdir, 1},
    [SYS_close] = {sys_close, 1},
    [SYS_mprotect] = {sys_mprotect, 2},
    [SYS_munprotect] = {sys_munprotect, 2},
};

int handle_syscall(struct trap_frame *frame) {
  uint number = frame->eax;
  if (number >= COUNT(calls) || !calls[number].function) {
    print("pid %d %s: no system call %d\n", this_process()->pid, this_process()->name, number);
    return -1;
  }
  uint words[4] = {0}, *passed = (uint *)frame->esp + 1; // above the return address
  int size = calls[number].arguments * sizeof(uint);
  if (size > 0 && !can_read(passed, size))
    return -1;
  memmove(words, passed, size);
  return ((any_call *)calls[number].function)(words[0], words[1], words[2], words[3]);
}
