// Open files: what a descriptor refers to. dup() and fork() share one, and so its position.
#include "fcntl.h"
#include "kernel.h"

struct file {
  int users; // changed atomically; 0 in a free slot
  struct opening {
    bool readable, writable, appends;
    short type, major; // of the node
    uint node;
    uint position; // guarded by fs_enter()
    struct pipe *pipe;
  } is;
};

static struct file files[NFILE];

static struct file *claim_file(void) {
  for (struct file *file = files; file < files + NFILE; file++) {
    if (file->users == 0 && __sync_bool_compare_and_swap(&file->users, 0, 1)) {
      file->is = (struct opening){0};
      return file;
    }
  }
  return 0;
}

struct file *file_share(struct file *file) {
  __atomic_fetch_add(&file->users, 1, __ATOMIC_RELAXED);
  return file;
}

void file_close(struct file *file) {
  struct opening was = file->is; // the slot may have a new owner the moment that it is free
  if (__atomic_sub_fetch(&file->users, 1, __ATOMIC_ACQ_REL) > 0)
    return;
  if (was.pipe)
    pipe_close(was.pipe, was.writable);
  if (was.node) {
    fs_enter();
    node_release(was.node);
    fs_leave();
  }
}

static bool attach(struct opening *opening, const char *path, int flags) {
  uint node = path_find(path);
  if (!node && (flags & O_CREATE))
    node = path_create(path, T_FILE, 0, 0);
  if (!node)
    return false;
  struct disk_node found = node_get(node);
  if (found.type == T_DIR && flags != O_RDONLY)
    return false;
  *opening = (struct opening){.readable = !(flags & O_WRONLY),
                              .writable = flags & (O_WRONLY | O_RDWR),
                              .appends = flags & O_APPEND,
                              .type = found.type,
                              .major = found.major,
                              .node = node};
  node_hold(node);
  if (opening->writable && (flags & O_TRUNC))
    node_truncate(node);
  return true;
}

struct file *file_open(const char *path, int flags) {
  struct file *file = claim_file();
  if (!file)
    return 0;
  fs_enter();
  bool attached = attach(&file->is, path, flags);
  fs_leave();
  if (!attached)
    file_close(file);
  return attached ? file : 0;
}

// The end for reading comes first.
bool file_open_pipe(struct file *ends[2]) {
  ends[0] = claim_file();
  ends[1] = claim_file();
  struct pipe *pipe = ends[0] && ends[1] ? pipe_create() : 0;
  for (int i = 0; i < 2; i++) {
    if (pipe)
      ends[i]->is = (struct opening){.readable = i == 0, .writable = i == 1, .pipe = pipe};
    else if (ends[i])
      file_close(ends[i]);
  }
  return pipe;
}

int file_read(struct file *file, char *buffer, int size) {
  if (!file->is.readable)
    return -1;
  if (file->is.pipe)
    return pipe_read(file->is.pipe, buffer, size);
  if (file->is.type == T_DEV)
    return file->is.major == CONSOLE_MAJOR ? console_read(buffer, size) : -1;
  fs_enter();
  int count = node_read(file->is.node, file->is.position, buffer, size);
  file->is.position += count;
  fs_leave();
  return count;
}

int file_write(struct file *file, const char *buffer, int size) {
  if (!file->is.writable)
    return -1;
  if (file->is.pipe)
    return pipe_write(file->is.pipe, buffer, size);
  if (file->is.type == T_DEV)
    return file->is.major == CONSOLE_MAJOR ? console_write(buffer, size) : -1;
  fs_enter();
  if (file->is.appends)
    file->is.position = node_get(file->is.node).size;
  int count = node_write(file->is.node, file->is.position, buffer, size);
  file->is.position += count;
  fs_leave();
  return count == size ? size : -1;
}

int file_status(struct file *file, struct stat *status) {
  if (!file->is.node)
    return -1;
  fs_enter();
  struct disk_node node = node_get(file->is.node);
  fs_leave();
  status->type = node.type;
  status->dev = ROOTDEV;
  status->ino = file->is.node;
  status->nlink = node.names;
  status->size = node.size;
  return 0;
}
