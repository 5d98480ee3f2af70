// Tries a run that never was: the recorded one with a small change, to see whether it still fails. The
// machine is put back afterwards, and the replay keeps no checkpoint of it.

import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Stop } from '../../../emulator/index.js';
import type { Evidence } from '../diagnosis.js';

const SLICE_STEPS = 2e6;
/** A run that does not crash or hang gets this long to end, and any other this much longer than it took. */
const MORE_STEPS = 150e6;
const COMPLAINT = /panic|trap|fail|wrong|error/i;

const promptsIn = (console: string): number => console.match(/^\$ /gm)?.length ?? 0;
const firstWord = (line = '') => /\S+/.exec(line)?.[0];

/** Judges a trial by its console so far, of which `before` bytes are the recorded run's. */
function judge({ seen, wrong }: Evidence, before: number) {
  const recorded = Buffer.from(seen.replay.record.console).toString('latin1');
  const known = new Set(recorded.split(/\r*\n/));
  const [expected, actual] = [wrong?.difference?.expected?.trim(), wrong?.line?.trim()];
  const starts = [expected, actual].map(firstWord);
  const prompts = promptsIn(recorded) + (wrong ? 0 : 1);
  const from = Math.max(wrong?.from ?? 0, recorded.lastIndexOf('\n', before - 1) + 1);
  return (text: string): 'passes' | 'fails' | undefined => {
    const console = recorded.slice(0, before) + text;
    for (const line of console.slice(from).split(/\r*\n/).slice(0, -1)) {
      if (expected && line.trim().endsWith(expected)) return 'passes';
      if (/panic/.test(line) || (actual && line.includes(actual))) return 'fails';
      if (!known.has(line) && (COMPLAINT.test(line) || starts.includes(firstWord(line) ?? '')))
        return 'fails';
    }
    if (promptsIn(console) < prompts) return undefined;
    return expected ? 'fails' : 'passes';
  };
}

/** What a trial that passes has shown, to end a sentence. */
export function shownBy({ wrong }: Evidence): string {
  if (!wrong) return 'the guest went on to its next prompt';
  return wrong.difference?.expected ? 'the right line was printed' : 'that line was not printed';
}

/** `change` is made just before `step`. It may set watchpoints, and give a function for their stops. */
export async function passesWith(
  evidence: Evidence,
  step: number,
  change: () => ((stop: Stop) => void) | void,
): Promise<boolean> {
  const { replay } = evidence.seen;
  const { machine, record, firstKey } = replay;
  await replay.seek(step);
  const real = machine.snapshot();
  const verdictOn = judge(evidence, machine.consoleBytes);
  const end = (evidence.wrong ? record.steps : Math.max(step, firstKey)) + MORE_STEPS;
  let text = '';
  machine.onConsole = (byte) => void (text += String.fromCharCode(byte));
  try {
    const onStop = change();
    for (let slice = machine.steps; machine.steps < end;) {
      const stop = machine.run({ untilStep: slice + SLICE_STEPS });
      onStop?.(stop);
      const isOver = ['stuck', 'frozen', 'reset', 'shutdown', 'unsupported'].includes(stop.reason);
      if (stop.reason !== 'step' && !isOver) continue;
      const verdict = verdictOn(text);
      if (verdict || isOver) return verdict === 'passes';
      slice = machine.steps;
      await nextTurn();
      replay.signal?.throwIfAborted();
    }
    return false;
  } finally {
    machine.onConsole = () => {};
    machine.setWatchpoints([]);
    machine.restore(real);
  }
}
