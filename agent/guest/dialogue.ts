// Typing commands at a shell's prompts, without a driver process: the stock driver's dialogue, and
// that of `boot --run`.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { Escapes, QUIT_KEYS } from './escapes.js';
import type { Guest } from './guest.js';

const PROMPT = '$ ';
const BANNER = 'init: starting sh';
const TURN_MS = 20;

export interface DialogueOptions {
  signal?: AbortSignal;
  /** Gets the console as it is printed. */
  onOutput?: (bytes: Uint8Array) => void;
}

export class Dialogue {
  private shown = 0;
  private turnEndsAt = performance.now() + TURN_MS;

  /** `matched` is how much of the transcript has been matched already. */
  constructor(
    private readonly guest: Guest,
    private readonly options: DialogueOptions = {},
    public matched = 0,
  ) {}

  /** As the stock driver: its banner at the end of a line, then the first `$ ` anywhere. */
  async stockGreeting(): Promise<void> {
    const { transcript } = this.guest;
    await this.until(() => {
      const ends = ['\n', '\r'].map((end) => transcript.endOf(BANNER + end, this.matched));
      return Math.max(...ends);
    });
    await this.anyPrompt();
  }

  /** As the stock driver: each command, and Ctrl-A X at the prompt after the last. */
  async stockCommands(commands: string[]): Promise<void> {
    for (const command of commands) {
      await this.type(`${command}\r`);
      await this.anyPrompt();
    }
    await this.type(QUIT_KEYS);
  }

  /** As the stock driver: a `$ ` in a program's output counts too. */
  async anyPrompt(): Promise<void> {
    let searched = this.matched;
    await this.until(() => {
      const end = this.guest.transcript.endOf(PROMPT, searched);
      searched = Math.max(searched, this.guest.transcript.length - PROMPT.length);
      return end;
    });
  }

  /** A `$ ` at which the guest comes to rest, or one that starts a line. */
  async realPrompt(): Promise<void> {
    const { guest } = this;
    const { transcript } = guest;
    await this.until(() => {
      if (!guest.quiet || transcript.length < this.matched + PROMPT.length) return -1;
      if (transcript.tail(PROMPT.length) === PROMPT) return transcript.length;
      return transcript.endOf(`\n${PROMPT}`, Math.max(0, this.matched - 1));
    });
  }

  async type(text: string): Promise<void> {
    const keys = new Escapes()
      .decode(Buffer.from(text))
      .filter((key) => key === 'quit' || typeof key === 'number');
    while (keys.length > 0 && !this.guest.ending) {
      await this.guest.feed(keys);
      await this.yieldToEventLoop();
    }
  }

  /** Runs until `find` gives the end of a match, or the guest ends. */
  private async until(find: () => number): Promise<void> {
    while (!this.guest.ending) {
      const end = find();
      if (end >= 0) {
        this.matched = end;
        return;
      }
      await this.guest.advanceAlone();
      await this.yieldToEventLoop();
    }
  }

  private async yieldToEventLoop(): Promise<void> {
    const { transcript } = this.guest;
    if (this.shown < transcript.length) this.options.onOutput?.(transcript.copy(this.shown));
    this.shown = transcript.length;
    if (performance.now() < this.turnEndsAt) return;
    await nextTurn();
    this.options.signal?.throwIfAborted();
    this.turnEndsAt = performance.now() + TURN_MS;
  }
}
