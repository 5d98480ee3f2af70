// `sbrk` said that it had given memory back, and left its pages mapped.

import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import { laterEnding } from '../crash.js';
import type { Cause, Evidence } from '../diagnosis.js';
import { count, hex } from '../wording.js';

const MAX_EXAMINED = 3;

export async function explainShrink(evidence: Evidence): Promise<Cause | undefined> {
  const { seen, say, wrong } = evidence;
  const { replay, history, programs } = seen;
  const shrinks = history.filter(
    ({ name, words, returned, printed }) =>
      name === 'sbrk' &&
      (words[0] | 0) <= -PAGE_SIZE &&
      (returned?.result ?? -1) > 0 &&
      printed < (wrong?.to ?? Infinity),
  );
  for (const call of shrinks.slice(-MAX_EXAMINED)) {
    const { result: oldEnd, step } = call.returned!;
    const from = Math.ceil((oldEnd + (call.words[0] | 0)) / PAGE_SIZE) * PAGE_SIZE;
    const runs = (await replay.seek(step)).mappings(replay.machine, call.task.space);
    const overlaps = runs.map(({ linear, bytes, user }) =>
      user ? Math.max(0, Math.min(linear + bytes, oldEnd) - Math.max(linear, from)) : 0,
    );
    const left = Math.ceil(overlaps.reduce((sum, bytes) => sum + bytes, 0) / PAGE_SIZE);
    if (from <= 0 || left === 0) continue;
    const handler = programs.kernel?.symbol('sys_sbrk');
    const by = handler
      ? `, handled by ${await say.inFunction(programs.kernel, handler.address)},`
      : '';
    const line = `${await say.call(call, true)} (${await say.inProgram(call.stack)})${by} left ${count(left, 'page')} mapped above the new end, from ${hex(from)} on: nothing was unmapped or freed there.`;
    return { lines: [line, ...laterEnding(evidence)], step: call.step };
  }
  return undefined;
}
