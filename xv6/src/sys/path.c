// Directories, and the paths that lead through them. Only the first DIRSIZ bytes of a name count.
// Call these inside fs_enter(); a node that they return is good until fs_leave(), unless held.
#include "kernel.h"

enum { MOST_NAMES = 0x7fff };

// Where a path leads: to a name in a directory, whether or not that name is there.
struct place {
  uint directory;
  char name[DIRSIZ + 1];
  uint node;   // 0 if the name is not there
  uint offset; // of its entry; or else of room for one
};

static bool read_entry(uint directory, uint offset, struct dirent *entry) {
  return node_read(directory, offset, entry, sizeof *entry) == sizeof *entry;
}

static bool write_entry(uint directory, uint offset, const char *name, uint node) {
  struct dirent entry = {.inum = node};
  memmove(entry.name, name, strlen(name));
  return node_write(directory, offset, &entry, sizeof entry) == sizeof entry;
}

static bool has_name(const struct dirent *entry, const char *name) {
  for (int i = 0; i < DIRSIZ; i++)
    if (entry->name[i] != name[i])
      return false;
  return true;
}

// Fills in the place's node and offset.
static void search(struct place *place) {
  struct dirent entry;
  place->node = 0;
  place->offset = node_get(place->directory).size;
  for (uint at = 0; read_entry(place->directory, at, &entry); at += sizeof entry) {
    if (entry.inum == 0) {
      place->offset = min(place->offset, at);
    } else if (has_name(&entry, place->name)) {
      place->node = entry.inum;
      place->offset = at;
      return;
    }
  }
}

// Fails if the path is empty, or leads through something other than a directory. One that has been
// removed leads nowhere, not even to "..", which may be gone too.
static bool follow(const char *path, struct place *place) {
  if (!*path)
    return false;
  place->node = *path == '/' ? ROOTINO : this_process()->directory_node;
  while (*path == '/')
    path++;
  if (!*path)
    path = ".";

  while (*path) {
    if (!place->node)
      return false;
    struct disk_node directory = node_get(place->node);
    if (directory.type != T_DIR || directory.names == 0)
      return false;
    *place = (struct place){.directory = place->node};
    for (int length = 0; *path && *path != '/'; path++)
      if (length < DIRSIZ)
        place->name[length++] = *path;
    while (*path == '/')
      path++;
    search(place);
  }
  return true;
}

uint path_find(const char *path) {
  struct place place;
  return follow(path, &place) ? place.node : 0;
}

static bool give_name(struct place *place, uint node) {
  if (!write_entry(place->directory, place->offset, place->name, node))
    return false;
  node_count_names(node, +1);
  return true;
}

// Fails if the name is taken.
uint path_create(const char *path, short type, short major, short minor) {
  struct place place;
  if (!follow(path, &place) || place.node)
    return 0;
  uint node = node_create(type, major, minor);
  if (!node)
    return 0;
  bool filled = type != T_DIR || (write_entry(node, 0, ".", node) &&
                                  write_entry(node, sizeof(struct dirent), "..", place.directory));
  bool named = filled && give_name(&place, node);
  node_release(node);
  return named ? node : 0;
}

// A directory has only one name, which keeps the tree free of cycles.
bool path_link(const char *path, uint node) {
  struct place place;
  struct disk_node file = node_get(node);
  if (file.type == T_DIR || file.names == MOST_NAMES)
    return false;
  return follow(path, &place) && !place.node && give_name(&place, node);
}

// Every directory starts with "." and "..".
#define FIRST_OWN_ENTRY (2 * sizeof(struct dirent))

static bool has_own_entries(uint directory) {
  struct dirent entry;
  for (uint at = FIRST_OWN_ENTRY; read_entry(directory, at, &entry); at += sizeof entry)
    if (entry.inum)
      return true;
  return false;
}

bool path_unlink(const char *path) {
  struct place place;
  if (!follow(path, &place) || !place.node || place.offset < FIRST_OWN_ENTRY)
    return false;
  if (node_get(place.node).type == T_DIR && has_own_entries(place.node))
    return false;
  write_entry(place.directory, place.offset, "", 0);
  node_count_names(place.node, -1);
  return true;
}
