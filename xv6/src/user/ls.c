// ls [PATH]...: prints the name, type, number and size of a file, or of each file in a directory.
#include "fcntl.h"
#include "fs.h"
#include "stat.h"
#include "user.h"

static void show(const char *name, const struct stat *status) {
  static const char padding[DIRSIZ + 1] = "              ";
  uint length = strlen(name);
  printf(1, "%s%s %d %d %d\n", name, length < DIRSIZ ? padding + length : "", status->type,
         status->ino, status->size);
}

static void show_entries(int fd, const char *directory) {
  char *path = malloc(strlen(directory) + DIRSIZ + 2);
  if (!path) {
    printf(2, "ls: out of memory\n");
    return;
  }
  char *name = strcpy(path, directory) + strlen(directory);
  *name++ = '/';
  name[DIRSIZ] = 0;
  for (struct dirent entry; read(fd, &entry, sizeof entry) == sizeof entry;) {
    struct stat status;
    memmove(name, entry.name, DIRSIZ);
    if (entry.inum && stat(path, &status) == 0)
      show(name, &status);
  }
  free(path);
}

static void list(const char *path) {
  struct stat status;
  int fd = open(path, O_RDONLY);
  if (fstat(fd, &status) < 0)
    printf(2, "ls: there is no %s\n", path);
  else if (status.type == T_DIR)
    show_entries(fd, path);
  else
    show(path, &status);
  close(fd);
}

int main(int argc, char **argv) {
  if (argc < 2)
    list(".");
  for (char **path = argv + 1; *path; path++)
    list(*path);
  return 0;
}
