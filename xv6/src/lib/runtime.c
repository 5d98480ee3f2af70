// The part of the library that rests on system calls: printing, reading lines and the heap.
#include "fcntl.h"
#include "text.h"
#include "user.h"

// printf() gathers its output, so that lines from different processes do not mix. It does so on
// the stack: the program's data may share a page with code that has been made read-only.
struct gathered {
  struct text_sink sink;
  int fd, used;
  char bytes[128];
};

static void gather(struct text_sink *sink, char c) {
  struct gathered *output = (struct gathered *)sink;
  if (output->used == sizeof output->bytes) {
    write(output->fd, output->bytes, output->used);
    output->used = 0;
  }
  output->bytes[output->used++] = c;
}

void printf(int fd, const char *format, ...) {
  struct gathered output = {.sink = {gather, 'A'}, .fd = fd};
  va_list values;
  va_start(values, format);
  text_format(&output.sink, format, values);
  va_end(values);
  if (output.used)
    write(fd, output.bytes, output.used);
}

// Keeps the line's end. At the end of the input, the line is empty.
char *gets(char *line, int size) {
  int length = 0;
  while (length < size - 1 && read(0, &line[length], 1) == 1)
    if (strchr("\r\n", line[length++]))
      break;
  if (size > 0)
    line[length] = 0;
  return line;
}

int stat(const char *path, struct stat *status) {
  int fd = open(path, O_RDONLY);
  int result = fstat(fd, status);
  close(fd);
  return result;
}

int atoi(const char *digits) {
  uint value = 0;
  for (; *digits >= '0' && *digits <= '9'; digits++)
    value = 10 * value + (*digits - '0');
  return value;
}

// The heap is cut into chunks, each a multiple of 8 bytes. The free ones are listed by address,
// and no two of them touch.
struct chunk {
  uint size; // with this header
  struct chunk *next;
};

#define HEAP_STEP 0x8000u
#define LARGEST_REQUEST 0x7fff0000u

static struct chunk *free_chunks;

static void absorb_next(struct chunk *chunk) {
  if ((char *)chunk + chunk->size == (char *)chunk->next) {
    chunk->size += chunk->next->size;
    chunk->next = chunk->next->next;
  }
}

void free(void *memory) {
  if (!memory)
    return;
  struct chunk *chunk = (struct chunk *)memory - 1, *below = 0, **link = &free_chunks;
  while (*link && *link < chunk) {
    below = *link;
    link = &below->next;
  }
  chunk->next = *link;
  *link = chunk;
  absorb_next(chunk);
  if (below)
    absorb_next(below);
}

static int extend_heap(uint size) {
  uint padding = -(uint)sbrk(0) % sizeof(struct chunk);
  char *start = sbrk(padding + size);
  if (start == (char *)-1)
    return 0;
  struct chunk *chunk = (struct chunk *)(start + padding);
  chunk->size = size;
  free(chunk + 1);
  return 1;
}

void *malloc(uint size) {
  if (size > LARGEST_REQUEST)
    return 0;
  uint needed = sizeof(struct chunk) + ((size + 7) & ~7u);
  do {
    for (struct chunk **link = &free_chunks, *chunk; (chunk = *link); link = &chunk->next) {
      if (chunk->size < needed)
        continue;
      if (chunk->size > needed) {
        struct chunk *rest = (struct chunk *)((char *)chunk + needed);
        *rest = (struct chunk){chunk->size - needed, chunk->next};
        *chunk = (struct chunk){needed, rest};
      }
      *link = chunk->next;
      return chunk + 1;
    }
  } while (extend_heap(needed > HEAP_STEP ? needed : HEAP_STEP));
  return 0;
}
