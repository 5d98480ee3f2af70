// One boot of the pinned disks, with a command typed at the prompt. The disks are stripped builds of
// our own kernel, kept as files so that no compiler has a say in the steps. Never rebuild them.

import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';

/** Two pipelines that run side by side across a timer tick, then a file and a pipe. */
const PIPELINE = 'cat sh sh sh sh sh | cat | wc';
const COMMAND = `(${PIPELINE} & ${PIPELINE}) | wc; echo one two > f; cat f | wc\n`;
/** Twenty seconds of guest time. */
const TIME_LIMIT = 5e9;

const unpack = (name) => gunzipSync(readFileSync(new URL(name + '.gz', import.meta.url)));

export const X86_GUEST = { memoryMiB: 512, disks: [unpack('xv6.img'), unpack('fs.img')] };
export const RISCV_GUEST = {
  memoryMiB: 128,
  kernel: unpack('riscv64-kernel'),
  disks: [unpack('riscv64-fs.img')],
  legacyVirtio: false,
};

export function pinnedBoot(machine) {
  let output = '';
  // Each byte is hashed with the step that sent it.
  const hash = createHash('sha256');
  machine.onConsole = (byte) => {
    output += String.fromCharCode(byte);
    hash.update(`${machine.steps}:${byte} `);
  };
  const runToPrompt = () => {
    const from = output.length;
    do {
      const stop = machine.run({ stopWhenQuiet: true, untilTime: TIME_LIMIT });
      if (stop.reason !== 'quiet') throw new Error(`${JSON.stringify(stop)} after: ${output}`);
    } while (!output.slice(from).endsWith('$ '));
    return machine.steps;
  };
  const prompt = runToPrompt();
  machine.type(Buffer.from(COMMAND));
  const end = runToPrompt();
  const retired = machine.cpus.map((cpu) => cpu.retired);
  const console = hash.digest('hex').slice(0, 16);
  return { output, figures: { prompt, end, time: machine.time, retired, console } };
}
