// A keeper is a shell that lives as long as a sandbox. It reads its input, which only the agent
// holds, and cleans up when that ends: so it also does when the agent is killed with SIGKILL.
// Meanwhile it makes FIFOs, which Node cannot.

import { spawn } from 'node:child_process';
import { SYSTEM_PATH } from './system.js';

export class Keeper {
  private readonly child;
  private readonly ended: Promise<void>;
  private output = '';
  private errors = '';
  /** The answers that are awaited, in order. */
  private readonly waiting: ((line?: string) => void)[] = [];
  alive = true;

  constructor([program, ...args]: string[]) {
    // In a session of its own, so that Ctrl-C leaves it time to clean up.
    this.child = spawn(program, args, {
      cwd: '/',
      env: { PATH: `${SYSTEM_PATH}:${process.env.PATH}` },
      detached: true,
    });
    this.child.stdin.on('error', () => undefined);
    this.child.stderr.on('data', (bytes) => (this.errors += bytes));
    this.child.stdout.setEncoding('utf8').on('data', (text: string) => {
      this.output += text;
      this.deliver();
    });
    this.ended = new Promise((resolve) => {
      this.child.on('error', (error) => (this.errors += error.message));
      this.child.on('close', () => {
        this.alive = false;
        this.deliver();
        resolve();
      });
    });
  }

  tell(line: string): void {
    this.child.stdin.write(`${line}\n`);
  }

  /** Its next line. Throws what it said on stderr if there is none. */
  async answer(): Promise<string> {
    const line = await new Promise<string | undefined>((resolve) => {
      this.waiting.push(resolve);
      this.deliver();
    });
    if (line !== undefined) return line;
    throw new Error(this.errors.trim() || 'the sandbox was killed');
  }

  async makeFifos(names: string[]): Promise<void> {
    const bad = names.find((name) => !/^\w[\w./-]*$/.test(name));
    if (bad !== undefined) throw new Error(`not a plain name for a FIFO: ${bad}`);
    this.tell(`fifos ${names.join(' ')}`);
    if ((await this.answer()) !== '0') throw new Error(`cannot make FIFOs: ${this.errors.trim()}`);
  }

  close(): Promise<void> {
    this.child.stdin.end();
    return this.ended;
  }

  private deliver(): void {
    while (this.waiting.length > 0) {
      const end = this.output.indexOf('\n');
      if (end < 0 && this.alive) return;
      this.waiting.shift()!(end < 0 ? undefined : this.output.slice(0, end));
      this.output = this.output.slice(end + 1);
    }
  }
}
