// Which thread the user of gdb has selected. `bs`, `bc` and `monitor` need it, but name no thread.
//
// The last `Hg` is not always the answer: gdb also sends one for each thread that it lists, and
// need not switch back, since it has the selected thread's registers already. A listing shows
// itself by asking for each thread's description, and a `thread N` by asking only whether N lives.

export class Focus {
  thread = 1;
  private listed = false;
  /** Set between the question whether a thread lives and the next packet about threads. */
  private beforeAsking?: number;

  stopped(thread: number): void {
    this.thread = thread;
    this.listed = false;
    this.beforeAsking = undefined;
  }

  askedIfAlive(thread: number): void {
    const before = this.thread;
    this.stopped(thread);
    this.beforeAsking = before;
  }

  enumerated(): void {
    this.beforeAsking = undefined;
  }

  /** Right after the question whether it lives, this is `thread apply` passing through. */
  described(): void {
    this.stopped(this.beforeAsking ?? this.thread);
    this.listed = true;
  }

  lookedAt(thread: number): void {
    if (!this.listed) this.stopped(thread);
  }
}
