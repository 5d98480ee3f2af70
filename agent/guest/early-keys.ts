// Where keys go that a driver sent by its own clock, before the guest was ready for them.
//
// A driver that sleeps between lines means each for the next prompt, and on a quiet QEMU that is
// where it lands. Here the guest may be behind, so it is run to that prompt first. A file of keys
// is the exception: QEMU reads it during the boot, and graders expect the echo there.

import { INSTRUCTIONS_PER_SECOND } from '../../emulator/index.js';
import type { Guest } from './guest.js';

/** The console's buffer holds a little more, and nothing reads it during the boot. */
const MOST_TYPED_AHEAD = 100;
/** For a kernel that prints nothing until it is typed at. */
const BOOT_TIME = 3 * INSTRUCTIONS_PER_SECOND;
/** A program that has been silent for this long is taken to wait for input. */
const SILENCE = INSTRUCTIONS_PER_SECOND;
const PADDING = [0x0a, 0x0d, 0x20];

export const isAtPrompt = ({ transcript }: Guest): boolean => /^[$#>] $/.test(transcript.tail(2));

/** Whether a prompt has been printed since the console had `printed` bytes. */
export function hasPrompted(guest: Guest, printed: number): boolean {
  const { transcript } = guest;
  return transcript.endOf('$ ', printed) >= 0 || (transcript.length > printed && isAtPrompt(guest));
}

/**
 * Types the first of `keys` at a guest that is at power-on. xv6 throws away a key that comes before
 * it has set up the serial port. Graders put a blank first for that, so only a blank is left to it.
 */
export async function typeDuringBoot(guest: Guest, keys: (number | 'quit')[]): Promise<void> {
  const { machine, transcript } = guest;
  const take = (count: number) => keys.splice(0, count).filter((key) => key !== 'quit');
  if (PADDING.includes(keys[0] as number)) machine.type(Uint8Array.from(take(1)));
  guest.stopAtOutput = true;
  while (transcript.length === 0 && machine.time < BOOT_TIME && !guest.ending) {
    if ((await guest.advance(BOOT_TIME)) === 'quiet' && guest.stuck) break;
  }
  guest.stopAtOutput = false;
  machine.type(Uint8Array.from(take(MOST_TYPED_AHEAD)));
}

/**
 * Runs to the first rest after a prompt, if one comes within `seconds` of guest time. If none does,
 * the keys are for a program: the guest goes back to where it fell silent, or if it kept printing,
 * to where it was. So nothing may be shown meanwhile.
 */
export async function runToPrompt(
  guest: Guest,
  printed: number,
  seconds: number,
  betweenSlices: () => Promise<void>,
): Promise<void> {
  const { machine, transcript } = guest;
  const start = guest.mark();
  const until = start.time + Math.ceil(seconds * INSTRUCTIONS_PER_SECOND);
  let lastOutput = start;
  let stuck = false;
  while (!guest.ending && !stuck && machine.time < until) {
    const quiet = (await guest.advance(until)) === 'quiet';
    if (quiet && hasPrompted(guest, printed)) return;
    if (quiet && transcript.length > lastOutput.printed) lastOutput = guest.mark();
    stuck = quiet && guest.stuck;
    await betweenSlices();
  }
  const silent = stuck || machine.time - lastOutput.time >= SILENCE;
  guest.rewind(silent ? lastOutput : start);
}
