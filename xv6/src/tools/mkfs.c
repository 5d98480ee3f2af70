// mkfs IMAGE FILE...: makes a disk in the format of fs.h, with the files in its root directory.
// A program's leading underscore is dropped. This runs on the host, which must be little-endian.
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../include/fs.h"
#include "../include/param.h"
#include "../include/stat.h"

#define BLOCKS_FOR(bytes) (((bytes) + BSIZE - 1) / BSIZE)

enum {
  NODES_START = 1,
  CHAIN_START = NODES_START + BLOCKS_FOR(NINODE * sizeof(struct disk_node)),
  DATA_START = CHAIN_START + BLOCKS_FOR(FSSIZE * sizeof(uint)),
};

_Static_assert(DATA_START < FSSIZE, "FSSIZE leaves no room for files");

static struct disk_node nodes[NINODE];
static uint chain[FSSIZE];
static char disk[FSSIZE][BSIZE];
static uint blocks_used = DATA_START;

static struct dirent root[NINODE] = {{ROOTINO, "."}, {ROOTINO, ".."}};
static uint root_entries = 2;

static void fail(const char *what, const char *why) {
  fprintf(stderr, "mkfs: %s: %s\n", what, why);
  exit(EXIT_FAILURE);
}

static void store(const char *path, uint node, short type, const char *bytes, uint size) {
  if (BLOCKS_FOR(size) > FSSIZE - blocks_used)
    fail(path, "the disk is full; raise FSSIZE in include/param.h");
  nodes[node] = (struct disk_node){.type = type, .names = 1, .size = size};
  uint *link = &nodes[node].first_block;
  for (uint done = 0; done < size; done += BSIZE) {
    memcpy(disk[blocks_used], bytes + done, size - done < BSIZE ? size - done : BSIZE);
    *link = blocks_used;
    link = &chain[blocks_used++];
  }
  *link = CHAIN_END;
}

// Returns the number for the file's node.
static uint add_entry(const char *path) {
  const char *name = strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
  name += *name == '_';
  if (root_entries == NINODE)
    fail(path, "too many files; raise NINODE in include/param.h");
  for (uint i = 0; i < root_entries; i++)
    if (strncmp(root[i].name, name, DIRSIZ) == 0)
      fail(path, "another file has the same name, as far as the disk keeps names");
  memcpy(root[root_entries].name, name, strlen(name) < DIRSIZ ? strlen(name) : DIRSIZ);
  root[root_entries].inum = root_entries;
  return root_entries++;
}

static void add_file(const char *path) {
  static char bytes[MAXFILE * BSIZE + 1];
  FILE *file = fopen(path, "rb");
  uint size = file ? fread(bytes, 1, sizeof bytes, file) : 0;
  if (!file || ferror(file))
    fail(path, strerror(errno));
  if (size == sizeof bytes)
    fail(path, "too long for a file; raise MAXFILE in include/fs.h");
  fclose(file);
  store(path, add_entry(path), T_FILE, bytes, size);
}

int main(int argc, char **argv) {
  if (argc < 2)
    fail("usage", "mkfs IMAGE FILE...");
  for (int i = 2; i < argc; i++)
    add_file(argv[i]);
  store("/", ROOTINO, T_DIR, (char *)root, root_entries * sizeof *root);

  struct volume volume = {VOLUME_MAGIC, NINODE, FSSIZE, NODES_START, CHAIN_START, DATA_START};
  memcpy(disk, &volume, sizeof volume);
  memcpy((char *)disk + NODES_START * BSIZE, nodes, sizeof nodes);
  memcpy((char *)disk + CHAIN_START * BSIZE, chain, sizeof chain);

  FILE *image = fopen(argv[1], "wb");
  if (!image || fwrite(disk, sizeof disk, 1, image) != 1 || fclose(image) != 0)
    fail(argv[1], strerror(errno));
  return EXIT_SUCCESS;
}
