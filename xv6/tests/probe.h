// What the suite's programs share. They assume no layout: the pages that they try come from sbrk(),
// and anything that may be fatal is done by a child, so that the parent can say what became of it.
#include "types.h"
#include "stat.h"
#include "fcntl.h"
#include "user.h"

#define PAGE 4096
#define SHARED static __attribute__((unused))

// Only lines said this way are compared.
#define say(format, ...) printf(1, "XV6_TEST_OUTPUT: " format "\n", ##__VA_ARGS__)

// An access that the compiler must make as written. Where it can see that a pointer is null, it
// puts an illegal instruction instead, which kills the process whether or not page 0 is mapped.
#define BYTE_AT(address) (*(volatile char *)hidden_from_compiler((uint)(address)))

SHARED void *hidden_from_compiler(uint address) {
  asm volatile("" : "+r"(address));
  return (void *)address;
}

SHARED void need(int fact, char *what) {
  if (fact)
    return;
  say("cannot go on without %s", what);
  exit();
}

// The two calls under names of our own, so that it does not matter how user.h declares them, and
// so that the suite builds before they exist.
extern int linked_mprotect(const void *addr, int len) asm("mprotect") __attribute__((weak));
extern int linked_munprotect(const void *addr, int len) asm("munprotect") __attribute__((weak));
#define protect(addr, len) (need(!!linked_mprotect, "mprotect"), linked_mprotect(addr, len))
#define unprotect(addr, len) (need(!!linked_munprotect, "munprotect"), linked_munprotect(addr, len))

// Grows the heap so that it ends with this many whole pages, and returns the first.
SHARED char *new_pages(int count) {
  int padding = -(uint)sbrk(0) % PAGE;
  char *start = sbrk(padding + count * PAGE);
  need(start != (char *)-1, "memory from sbrk");
  return start + padding;
}

// Runs `action` in a child, and says whether the child lived to the end of it.
SHARED int survives(void (*action)(char *), char *address) {
  int ends[2];
  char sign;
  need(pipe(ends) == 0, "a pipe");
  int child = fork();
  need(child >= 0, "fork");
  if (child == 0) {
    action(address);
    write(ends[1], "!", 1);
    exit();
  }
  close(ends[1]);
  int lived = read(ends[0], &sign, 1) == 1;
  close(ends[0]);
  wait();
  return lived;
}

#define fate(action, address) (survives(action, address) ? "survived" : "killed")
