// wc [FILE]...: counts lines, words and bytes.
#include "inputs.h"

static void count(int fd, char *name) {
  static char block[512];
  int lines = 0, words = 0, bytes = 0, in_word = 0, size;
  for (; (size = read(fd, block, sizeof block)) > 0; bytes += size) {
    for (char *at = block; at < block + size; at++) {
      int is_space = *at == ' ' || (*at >= '\t' && *at <= '\r');
      lines += *at == '\n';
      words += !is_space && !in_word;
      in_word = !is_space;
    }
  }
  if (size < 0)
    printf(2, "wc: cannot read %s\n", name);
  else
    printf(1, "%d %d %d %s\n", lines, words, bytes, name);
}

int main(int argc, char **argv) {
  for_each_input("wc", argv + 1, count);
  return 0;
}
