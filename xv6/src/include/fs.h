// The format of the disk. In order, it holds:
//
//   the volume header   block 0
//   the nodes           one for each file, indexed by the file's number
//   the chain table     one word for each block of the disk
//   the data blocks
//
// A file's blocks form a chain: its node names the first, and a block's word in the chain table
// names the next. A directory is a file of `struct dirent`, which programs may read.
#pragma once
#include "types.h"

#define BSIZE 512
#define MAXFILE 512 // blocks in the longest file
#define ROOTINO 1
#define DIRSIZ 14

#define VOLUME_MAGIC 0x6e696863

struct volume {
  uint magic;
  uint node_count;
  uint block_count;
  uint nodes_start;
  uint chain_start;
  uint data_start;
};

#define CHAIN_FREE 0
#define CHAIN_END 0xffffffff

struct disk_node {
  short type;         // as in stat.h, or 0 if the node is free
  short major, minor; // of a device
  short names;        // directory entries that lead here, other than "." and ".."
  uint size;
  uint first_block; // CHAIN_END if there is none
};

struct dirent {
  ushort inum;       // 0 in a vacant entry
  char name[DIRSIZ]; // padded with zeros; a name of full length has none
};
