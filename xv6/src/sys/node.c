// Files on the disk, in the format of fs.h. One thread at a time is inside the file system: call
// everything here and in path.c between fs_enter() and fs_leave(). Leaving writes out what has
// changed, so the disk is whole whenever nobody is inside. There is no journal.
#include "kernel.h"

#define NODES_PER_BLOCK (BSIZE / sizeof(struct disk_node))
#define LINKS_PER_BLOCK (BSIZE / sizeof(uint))

static struct mutex fs_mutex;
static struct volume volume;

// How many open files and working directories refer to each node. A node lives for as long as it
// has a holder or a name.
static ushort holders[NINODE];

void fs_enter(void) {
  mutex_lock(&fs_mutex);
}

void fs_leave(void) {
  blocks_flush();
  mutex_unlock(&fs_mutex);
}

void fs_mount(void) {
  volume = *(const struct volume *)block_read(0);
  if (volume.magic != VOLUME_MAGIC || volume.node_count > NINODE)
    panic("drive %d has no file system that this kernel can use", ROOTDEV);
}

static uint chain_get(uint block) {
  const uint *links = block_read(volume.chain_start + block / LINKS_PER_BLOCK);
  return links[block % LINKS_PER_BLOCK];
}

static void chain_set(uint block, uint next) {
  uint *links = block_modify(volume.chain_start + block / LINKS_PER_BLOCK);
  links[block % LINKS_PER_BLOCK] = next;
}

// Returns a block of zeros, or CHAIN_END if the disk is full. Each search starts where the last
// one stopped.
static uint claim_block(void) {
  static uint turn;
  uint data_blocks = volume.block_count - volume.data_start;
  for (uint tried = 0; tried < data_blocks; tried++) {
    uint block = volume.data_start + turn++ % data_blocks;
    if (chain_get(block) == CHAIN_FREE) {
      chain_set(block, CHAIN_END);
      block_clear(block);
      return block;
    }
  }
  return CHAIN_END;
}

struct disk_node node_get(uint node) {
  ASSERT(fs_mutex.holder == this_thread() && node > 0 && node < volume.node_count);
  const struct disk_node *nodes = block_read(volume.nodes_start + node / NODES_PER_BLOCK);
  return nodes[node % NODES_PER_BLOCK];
}

static struct disk_node *node_modify(uint node) {
  struct disk_node *nodes = block_modify(volume.nodes_start + node / NODES_PER_BLOCK);
  return &nodes[node % NODES_PER_BLOCK];
}

// The new node has no name yet, and the caller holds it.
uint node_create(short type, short major, short minor) {
  for (uint node = 1; node < volume.node_count; node++) {
    if (node_get(node).type == 0) {
      *node_modify(node) = (struct disk_node){type, major, minor, .first_block = CHAIN_END};
      node_hold(node);
      return node;
    }
  }
  return 0;
}

void node_truncate(uint node) {
  for (uint block = node_get(node).first_block, next; block != CHAIN_END; block = next) {
    next = chain_get(block);
    chain_set(block, CHAIN_FREE);
  }
  struct disk_node *emptied = node_modify(node);
  emptied->size = 0;
  emptied->first_block = CHAIN_END;
}

static void free_if_unused(uint node) {
  if (holders[node] == 0 && node_get(node).names == 0) {
    node_truncate(node);
    node_modify(node)->type = 0;
  }
}

void node_count_names(uint node, int change) {
  node_modify(node)->names += change;
  free_if_unused(node);
}

void node_hold(uint node) {
  holders[node]++;
}

void node_release(uint node) {
  ASSERT(holders[node] > 0);
  holders[node]--;
  free_if_unused(node);
}

uint node_read(uint node, uint offset, void *buffer, uint size) {
  struct disk_node file = node_get(node);
  if (offset >= file.size)
    return 0;
  size = min(size, file.size - offset);
  for (uint block = file.first_block, done = 0; done < size; block = chain_get(block)) {
    if (offset >= BSIZE) {
      offset -= BSIZE;
      continue;
    }
    uint part = min(size - done, BSIZE - offset);
    memmove((char *)buffer + done, (const char *)block_read(block) + offset, part);
    done += part;
    offset = 0;
  }
  return size;
}

// The block after `previous`, or the first if that is 0. It is added if the file ends before it.
static uint next_block_to_write(uint node, uint previous) {
  uint block = previous ? chain_get(previous) : node_get(node).first_block;
  if (block != CHAIN_END)
    return block;
  block = claim_block();
  if (previous)
    chain_set(previous, block);
  else
    node_modify(node)->first_block = block;
  return block;
}

// Writes less than `size` only if the file reaches MAXFILE or the disk fills.
uint node_write(uint node, uint offset, const void *buffer, uint size) {
  uint done = 0, block = 0;
  for (uint index = 0; done < size && index < MAXFILE; index++) {
    block = next_block_to_write(node, block);
    if (block == CHAIN_END)
      break;
    if (index < offset / BSIZE)
      continue;
    uint start = (offset + done) % BSIZE, part = min(size - done, BSIZE - start);
    memmove((char *)block_modify(block) + start, (const char *)buffer + done, part);
    done += part;
  }
  if (done > 0 && offset + done > node_get(node).size)
    node_modify(node)->size = offset + done;
  return done;
}
