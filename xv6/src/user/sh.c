// The shell. It cuts a line into tokens, checks them, and runs them straight from that list:
//
//   list      pipelines, each ended by ; or by & (which does not wait for it)
//   pipeline  commands joined by |
//   command   words, or ( list ); with < file, > file or >> file anywhere among them
//
// `cd` is the one built-in command. A program is looked for in the working directory, then in /.
#include "fcntl.h"
#include "param.h"
#include "user.h"

enum { LINE_SIZE = 512, WORD = 'w', APPEND = 'a' };

#define REDIRECTIONS "<>a"

struct token {
  char kind; // WORD, APPEND or the operator itself
  char *text;
};

static struct token tokens[LINE_SIZE];

static void run_list(struct token *first, struct token *end);

// Returns the end of the tokens. The words stay in `line`, each ended by a zero.
static struct token *cut(char *line) {
  struct token *end = tokens;
  for (int in_word = 0; *line; line++) {
    char c = *line;
    int separates = strchr(" \t\r\n<>|&;()", c) != 0;
    if (!separates && !in_word)
      *end++ = (struct token){WORD, line};
    in_word = !separates;
    if (!separates)
      continue;
    *line = 0;
    if (c == '>' && line[1] == '>') {
      c = APPEND;
      line++;
    }
    if (c > ' ')
      *end++ = (struct token){c};
  }
  return end;
}

static const char *find_mistake(struct token *end) {
  enum { NOTHING, PIPE, WORDS, GROUP } so_far = NOTHING; // of the present command
  int depth = 0;
  for (struct token *at = tokens; at < end; at++) {
    if (strchr(REDIRECTIONS, at->kind)) {
      if (++at == end || at->kind != WORD)
        return "a redirection needs a file";
      so_far = so_far == GROUP ? GROUP : WORDS;
    } else if (at->kind == WORD || at->kind == '(') {
      if (so_far == GROUP || (so_far == WORDS && at->kind == '('))
        return "words next to parentheses";
      depth += at->kind == '(';
      so_far = at->kind == WORD ? WORDS : NOTHING;
    } else if (so_far == PIPE || (so_far == NOTHING && at->kind == '|')) {
      return "| needs a command on each side";
    } else if (at->kind == ')' && depth-- == 0) {
      return ") without (";
    } else {
      so_far = at->kind == '|' ? PIPE : at->kind == ')' ? GROUP : NOTHING;
    }
  }
  return depth ? "( without )" : so_far == PIPE ? "| needs a command on each side" : 0;
}

// The first token of one of these kinds that is not inside parentheses, or `end`.
static struct token *find(struct token *at, struct token *end, const char *kinds) {
  for (int depth = 0; at < end && (depth || !strchr(kinds, at->kind)); at++)
    depth += (at->kind == '(') - (at->kind == ')');
  return at;
}

static void move_fd(int from, int to) {
  if (from == to)
    return;
  close(to);
  dup(from);
  close(from);
}

static void redirect(char kind, const char *path) {
  int flags = kind == '<' ? O_RDONLY : O_WRONLY | O_CREATE | (kind == APPEND ? O_APPEND : O_TRUNC);
  int fd = open(path, flags);
  if (fd < 0) {
    printf(2, "sh: cannot open %s\n", path);
    exit();
  }
  move_fd(fd, kind == '<' ? 0 : 1);
}

static void run_program(char **argv) {
  static char in_root[LINE_SIZE + 1];
  exec(argv[0], argv);
  if (!strchr(argv[0], '/')) {
    in_root[0] = '/';
    strcpy(in_root + 1, argv[0]);
    exec(in_root, argv);
  }
  printf(2, "exec %s failed\n", argv[0]);
}

// Runs in a child, which it uses up.
static void become_command(struct token *at, struct token *end) {
  static char *argv[MAXARG + 1];
  struct token *group = 0, *group_end = 0;
  int count = 0;
  for (; at < end; at++) {
    if (at->kind == '(') {
      group = at + 1;
      at = group_end = find(group, end, ")");
    } else if (at->kind != WORD) {
      redirect(at->kind, at[1].text);
      at++;
    } else if (count < MAXARG) {
      argv[count++] = at->text;
    } else {
      printf(2, "sh: more than %d words in a command\n", MAXARG);
      exit();
    }
  }
  if (group)
    run_list(group, group_end);
  else if (count > 0)
    run_program(argv);
  exit();
}

static int fork_or_complain(void) {
  int pid = fork();
  if (pid < 0)
    printf(2, "sh: cannot make a process\n");
  return pid;
}

// Starts each command in a child, and does not wait.
static void start_pipeline(struct token *first, struct token *end) {
  int input = 0;
  while (first < end) {
    struct token *bar = find(first, end, "|");
    int ends[2] = {0, 1};
    if (bar < end && pipe(ends) < 0) {
      printf(2, "sh: cannot make a pipe\n");
      break;
    }
    if (fork_or_complain() == 0) {
      if (bar < end)
        close(ends[0]);
      move_fd(input, 0);
      move_fd(ends[1], 1);
      become_command(first, bar);
    }
    if (input != 0)
      close(input);
    if (bar < end)
      close(ends[1]);
    input = ends[0];
    first = bar + 1;
  }
  if (input != 0)
    close(input);
}

static int is_cd(struct token *first, struct token *end) {
  return first < end && first->kind == WORD && strcmp(first->text, "cd") == 0;
}

static void change_directory(struct token *words, int count) {
  if (count > 1 || (count == 1 && words->kind != WORD))
    printf(2, "usage: cd [DIRECTORY]\n");
  else if (chdir(count ? words->text : "/") < 0)
    printf(2, "cd: cannot enter %s\n", words->text);
}

// A pipeline in the background is started by a child that exits at once, which leaves it to init.
// So every child of ours is one to wait for.
static void run_list(struct token *first, struct token *end) {
  while (first < end) {
    struct token *stop = find(first, end, ";&");
    if (is_cd(first, stop)) {
      change_directory(first + 1, stop - first - 1);
    } else if (stop == end || stop->kind == ';') {
      start_pipeline(first, stop);
    } else if (fork_or_complain() == 0) {
      start_pipeline(first, stop);
      exit();
    }
    while (wait() >= 0)
      continue;
    first = stop + 1;
  }
}

int main(void) {
  static char line[LINE_SIZE];
  while (printf(2, "$ "), *gets(line, sizeof line)) {
    if (strlen(line) == sizeof line - 1 && !strchr(line, '\n')) {
      while (*gets(line, sizeof line) && !strchr(line, '\n'))
        continue;
      printf(2, "sh: the line is too long\n");
      continue;
    }
    struct token *end = cut(line);
    const char *mistake = find_mistake(end);
    if (mistake)
      printf(2, "sh: %s\n", mistake);
    else
      run_list(tokens, end);
  }
  return 0;
}
