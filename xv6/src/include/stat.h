// What fstat() and stat() say about a file.
#pragma once
#include "types.h"

#define T_DIR 1
#define T_FILE 2
#define T_DEV 3

struct stat {
  short type; // one of the three above
  int dev;    // always ROOTDEV
  uint ino;
  short nlink; // how many names it has
  uint size;   // in bytes
};
