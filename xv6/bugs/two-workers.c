// Follows a bug's own `work`, and runs that in two processes at once.
int main(void) {
  for (int worker = 0; worker < 2; worker++) {
    if (fork() == 0) {
      work(worker);
      exit();
    }
  }
  while (wait() >= 0)
    continue;
  printf(1, "say ok\n");
  exit();
}
