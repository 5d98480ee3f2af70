// A system call does not write into a protected page: it returns -1, or the process is killed.
#include "probe.h"

static int file;

// Each child protects the page for itself. If it lives, the call must have changed nothing there.
static void check(char *page, int result) {
  for (int i = 0; i < PAGE; i++)
    if (BYTE_AT(page + i) != 0)
      result = 0;
  if (result != -1)
    say("the kernel wrote to the page, or said that it had");
}

static void read_pipe(char *page) {
  int ends[2];
  need(pipe(ends) == 0 && write(ends[1], "text", 4) == 4, "a pipe");
  protect(page, 1);
  check(page, read(ends[0], page, 4));
}

// A kernel that copies as it goes may stop short of the page, and count what came before it.
static void read_across(char *page) {
  protect(page, 1);
  int count = read(file, page - 2, 4);
  check(page, count <= 2 ? -1 : count);
}

static void read_file(char *page) {
  protect(page, 1);
  check(page, read(file, page, 16));
}

static void stat_file(char *page) {
  protect(page, 1);
  check(page, fstat(file, (struct stat *)page));
}

static void make_pipe(char *page) {
  protect(page, 1);
  check(page, pipe((int *)page));
}

static void try(char *name, void (*action)(char *), char *page) {
  survives(action, page);
  say("%s: tried", name);
}

int main(int argc, char **argv) {
  char *page = new_pages(3) + PAGE;
  need((file = open(argv[0], O_RDONLY)) >= 0, "a file");
  say("mprotect: %d", protect(page + PAGE, 1));
  try("read from a pipe", read_pipe, page);
  try("read that runs into the page", read_across, page);
  try("read from a file", read_file, page);
  try("fstat", stat_file, page);
  try("pipe", make_pipe, page);
  exit();
}
