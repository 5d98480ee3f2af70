// Tries the file system at its limits.
#include "fcntl.h"
#include "fs.h"
#include "stat.h"
#include "user.h"

static char block[BSIZE];

static int fill(const char *name) {
  static char blocks[100 * BSIZE];
  struct stat status = {0};
  int fd = open(name, O_CREATE | O_WRONLY);
  while (write(fd, blocks, sizeof blocks) > 0)
    continue;
  fstat(fd, &status);
  close(fd);
  return status.size / BSIZE;
}

// Fills the disk, empties it again, and returns how many blocks it took.
static int room(void) {
  char name[] = "A";
  int total = 0;
  for (int blocks; (blocks = fill(name)) > 0; name[0]++)
    total += blocks;
  for (; name[0] >= 'A'; name[0]--)
    unlink(name);
  return total;
}

static void offsets(void) {
  int fd = open("steps", O_CREATE | O_WRONLY), wrong = 0, at = 0;
  for (int size = 1; size < 400; size += 37) {
    for (int i = 0; i < size; i++)
      block[i] = at++ % 251;
    write(fd, block, size);
  }
  close(fd);
  fd = open("steps", O_RDONLY);
  at = 0;
  for (int size; (size = read(fd, block, 333)) > 0;)
    for (int i = 0; i < size; i++)
      wrong += (uchar)block[i] != at++ % 251;
  printf(1, "read back %d bytes, %d wrong\n", at, wrong);
  close(fd);
}

static void names(void) {
  struct stat status;
  mkdir("d");
  link("steps", "d/again");
  stat("d/../d/./again", &status);
  printf(1, "names: %d\n", status.nlink);
  printf(1, "refused: %d %d %d %d %d\n", unlink("d"), unlink("d/.."), link("d", "e"),
         open("d", O_RDWR), mkdir("steps/d"));
  int fd = open("steps", O_RDONLY);
  unlink("steps");
  unlink("d/again");
  printf(1, "read after the last unlink: %d\n", read(fd, block, 100));
  close(fd);
  chdir("d");
  unlink("/d");
  printf(1, "create in a removed directory: %d\n", open("x", O_CREATE));
  chdir("/");
}

int main(void) {
  printf(1, "longest file: MAXFILE + %d\n", fill("long") - MAXFILE);
  unlink("long");
  int before = room();
  offsets();
  names();
  printf(1, "over half the disk is free: %d; blocks lost: %d\n", before > 4096, before - room());
}
