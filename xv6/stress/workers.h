// Runs a function in several processes at once, and adds up what it returns in each.
#include "probe.h"

enum { MOST_WORKERS = 4 };

// Each worker answers through a pipe of its own, so the answers do not race.
static int answers[MOST_WORKERS];

// No worker begins until all exist.
SHARED void start_workers(int count, int (*work)(int worker)) {
  int gate[2], ends[2];
  need(count <= MOST_WORKERS && pipe(gate) == 0, "a pipe");
  for (int worker = 0; worker < count; worker++) {
    need(pipe(ends) == 0, "a pipe");
    int child = fork();
    need(child >= 0, "fork");
    if (child == 0) {
      int answer;
      close(gate[1]);
      read(gate[0], &answer, 1);
      answer = work(worker);
      write(ends[1], &answer, sizeof answer);
      exit();
    }
    close(ends[1]);
    answers[worker] = ends[0];
  }
  close(gate[0]);
  close(gate[1]);
}

SHARED int sum_of_workers(int count) {
  int sum = 0, answer;
  for (int worker = 0; worker < count; worker++) {
    if (read(answers[worker], &answer, sizeof answer) == sizeof answer)
      sum += answer;
    else
      say("worker %d died", worker);
  }
  while (wait() >= 0)
    continue;
  return sum;
}

SHARED int run_workers(int count, int (*work)(int worker)) {
  start_workers(count, work);
  return sum_of_workers(count);
}
