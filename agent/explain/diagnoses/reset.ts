// The machine reset itself.

import { badSwitch, faultLines, underWay } from '../crash.js';
import type { Evidence, Cause } from '../diagnosis.js';
import type { Fault } from '../events.js';
import { withOriginOfFault } from '../flow/index.js';
import { exceptionName, hex } from '../wording.js';

function briefly(fault: Fault): string {
  return exceptionName(fault) + (fault.access ? ` at ${hex(fault.access.address)}` : '');
}

export async function explainReset(evidence: Evidence): Promise<Cause | undefined> {
  const { seen, say } = evidence;
  const { record, firstKey } = seen.replay;
  const { reset } = seen;
  if (!reset) return undefined;
  const loops =
    record.ending === 'reset' && record.resets > 1 && (firstKey === 0 || reset.step < firstKey);
  const what = loops ? 'The machine resets at every boot' : 'The machine reset';
  if (reset.cause === 'requested') {
    const lines = [`${what}, because ${await say.inKernel(reset.stack)} asked for it.`];
    lines.push(...(await underWay(evidence, reset.call)), ...(await say.backtrace(reset.stack)));
    return { lines, step: reset.step };
  }
  const { faults, count } = seen.chains[reset.cpu];
  const headline = `${what}: CPU ${reset.cpu} had a triple fault`;
  const [first] = faults;
  if (!first) return { lines: [`${headline}.`], step: reset.step };
  const chain = faults.map((fault, index) => (index === 0 ? briefly : exceptionName)(fault));
  if (count > faults.length) chain.splice(1, 0, `${count - faults.length} more`);
  const lines = [`${headline}, after ${chain.join(', then ')}.`];
  const [cause, ...rest] = await faultLines(evidence, first);
  lines.push(`First, ${cause.replace(/^The kernel/, 'the kernel')}`, ...rest);
  if (first.inKernel && seen.programs.kernel && !seen.programs.kernel.holdsCode(first.pc)) {
    lines.push(`${hex(first.pc)} is not in the kernel's code.`);
  }
  const loaded = await badSwitch(evidence, first);
  if (loaded) return { ...loaded, lines: [...lines, ...loaded.lines] };
  return withOriginOfFault(evidence, first, { lines, step: first.step });
}
