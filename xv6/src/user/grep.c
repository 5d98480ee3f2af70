// grep PATTERN [FILE]...: prints the lines that match. A pattern may use . and *, start with ^ and
// end with $. Each line is read once, keeping the set of places in the pattern that it has reached:
// bit n of a set means that the first n steps have matched.
#include "inputs.h"

enum { MOST_STEPS = 31 };

static struct { char wanted, repeats; } steps[MOST_STEPS];
static int step_count, from_start, to_end;

static int compile(const char *pattern) {
  from_start = *pattern == '^';
  for (pattern += from_start; *pattern; pattern++) {
    if (*pattern == '$' && !pattern[1])
      to_end = 1;
    else if (*pattern == '*' && step_count > 0)
      steps[step_count - 1].repeats = 1;
    else if (step_count == MOST_STEPS)
      return 0;
    else
      steps[step_count++].wanted = *pattern;
  }
  return 1;
}

static int matches(const char *line, int length) {
  uint reached = 1;
  for (int at = 0;; at++) {
    for (int n = 0; n < step_count; n++)
      if ((reached >> n & 1) && steps[n].repeats)
        reached |= 2u << n;
    if ((reached >> step_count & 1) && (!to_end || at == length))
      return 1;
    if (at == length)
      return 0;
    uint next = !from_start;
    for (int n = 0; n < step_count; n++)
      if ((reached >> n & 1) && (steps[n].wanted == '.' || steps[n].wanted == line[at]))
        next |= (steps[n].repeats ? 1u : 2u) << n;
    reached = next;
  }
}

// The line must have room for one more byte.
static void print_if_matching(char *line, int length) {
  line[length] = '\n';
  if (matches(line, length))
    write(1, line, length + 1);
}

// A line longer than the buffer counts as several.
static void search(int fd, char *name) {
  static char block[512], line[2048];
  int length = 0, size;
  while ((size = read(fd, block, sizeof block)) > 0) {
    for (char *at = block; at < block + size; at++) {
      if (*at == '\n' || length == sizeof line - 1) {
        print_if_matching(line, length);
        length = 0;
      }
      if (*at != '\n')
        line[length++] = *at;
    }
  }
  if (length > 0)
    print_if_matching(line, length);
  if (size < 0)
    printf(2, "grep: cannot read %s\n", name);
}

int main(int argc, char **argv) {
  if (argc < 2)
    printf(2, "usage: grep PATTERN [FILE]...\n");
  else if (!compile(argv[1]))
    printf(2, "grep: a pattern has at most %d characters to match\n", MOST_STEPS);
  else
    for_each_input("grep", argv + 2, search);
  return 0;
}
