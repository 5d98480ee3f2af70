// The commands that are running in one sandbox.

import { supervise, type Started } from './supervise.js';
import type { Command, Limits, Running, Sandbox } from './types.js';

type Commands = Pick<Sandbox, 'start' | 'run' | 'onIdle' | 'close'>;

/** `release` is called once, when the sandbox has been closed and its last command is gone. */
export function trackCommands(
  limits: Limits,
  launch: (command: Command) => Started,
  release: () => Promise<void>,
): Commands {
  const running = new Set<Running>();
  const listeners: (() => void)[] = [];
  let closing: Promise<void> | undefined;

  const start = (command: Command) => {
    if (closing) throw new Error('the sandbox is closed');
    const started = supervise(launch(command), command, limits);
    const forget = () => {
      running.delete(started);
      if (running.size === 0) listeners.forEach((listener) => listener());
    };
    running.add(started);
    started.done.then(forget, forget);
    return started;
  };
  const close = async () => {
    running.forEach((command) => command.kill());
    await Promise.allSettled([...running].map((command) => command.done));
    await release();
  };
  return {
    start,
    run: async (command) => start(command).done,
    onIdle: (listener) => void listeners.push(listener),
    close: () => (closing ??= close()),
  };
}
