// Pipes: a ring of bytes in a page of its own, with one open file at each end.
#include "kernel.h"

enum { CAPACITY = 2048 };

struct pipe {
  struct spinlock lock;
  struct event changed;
  bool has_reader, has_writer;
  uint total_in, total_out;
  char ring[CAPACITY];
};

struct pipe *pipe_create(void) {
  struct pipe *pipe = page_alloc();
  if (pipe)
    pipe->has_reader = pipe->has_writer = true;
  return pipe;
}

void pipe_close(struct pipe *pipe, bool writing_end) {
  spin_lock(&pipe->lock);
  *(writing_end ? &pipe->has_writer : &pipe->has_reader) = false;
  event_signal(&pipe->changed); // before the other end can close too, and free the page
  bool abandoned = !pipe->has_reader && !pipe->has_writer;
  spin_unlock(&pipe->lock);
  if (abandoned)
    page_free(pipe);
}

// Adds the bytes that fit now, and returns how many.
static int put(struct pipe *pipe, const char *buffer, int size) {
  spin_lock(&pipe->lock);
  uint count = min(size, CAPACITY - (pipe->total_in - pipe->total_out)), at = pipe->total_in;
  for (uint i = 0; i < count; i++)
    pipe->ring[at++ % CAPACITY] = buffer[i];
  pipe->total_in = at;
  spin_unlock(&pipe->lock);
  return count;
}

// Takes the bytes that are there now, and returns how many; or -1 if there are none as yet.
static int take(struct pipe *pipe, char *buffer, int size) {
  spin_lock(&pipe->lock);
  bool more_may_come = pipe->has_writer;
  uint count = min(size, pipe->total_in - pipe->total_out), at = pipe->total_out;
  for (uint i = 0; i < count; i++)
    buffer[i] = pipe->ring[at++ % CAPACITY];
  pipe->total_out = at;
  spin_unlock(&pipe->lock);
  return count == 0 && size > 0 && more_may_come ? -1 : (int)count;
}

// Writes everything, unless nobody is left to read it.
int pipe_write(struct pipe *pipe, const char *buffer, int size) {
  for (int done = 0, count; done < size; done += count) {
    count = 0;
    WAIT_UNTIL(&pipe->changed, !pipe->has_reader || this_process()->killed ||
                                   (count = put(pipe, buffer + done, size - done)) > 0);
    if (count == 0)
      return -1;
    event_signal(&pipe->changed);
  }
  return size;
}

// Waits for at least one byte. Returns 0 once the pipe is empty and has no writer.
int pipe_read(struct pipe *pipe, char *buffer, int size) {
  int count;
  WAIT_UNTIL(&pipe->changed, (count = take(pipe, buffer, size)) >= 0 || this_process()->killed);
  if (count > 0)
    event_signal(&pipe->changed);
  return count;
}
