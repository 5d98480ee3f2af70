// The system's limits.
#pragma once

#define NCPU 8          // processors
#define NPROC 64        // processes, counting those not yet waited for
#define NOFILE 16       // descriptors of one process
#define NFILE 128       // open files of all processes together
#define NINODE 512      // files on the disk
#define NBUF 256        // disk blocks kept in memory
#define MAXARG 32       // arguments of a program
#define KSTACKSIZE 4096 // bytes of a kernel stack: always one page
#define ROOTDEV 1       // the IDE drive with the file system

// Blocks in fs.img.
#define FSSIZE 8192
