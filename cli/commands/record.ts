// `xv6farm test --record`: writes the expected files that were found, and says what became of each case.
import { loadRecord, type TestOptions } from '../../api/index.js';
import { indented, paint } from '../output/cases/printer.js';
import { Progress } from '../output/progress.js';
import { printable } from '../output/terminal.js';
import { writeFile } from '../output/write.js';

/** What a teacher should notice, since a broken case prints nothing or exits with an error. */
function remarkOn(name: string, bytes: Buffer): string {
  if (name.endsWith('.rc')) return String(bytes) === '0\n' ? '' : ` (${String(bytes).trim()})`;
  if (name.endsWith('.err')) return bytes.length === 0 ? '' : ' (not empty)';
  return bytes.length === 0 ? ' (empty)' : '';
}

export async function record(options: TestOptions, signal: AbortSignal): Promise<number> {
  const { recordCases } = await loadRecord();
  const recordings = await recordCases({ ...options, signal, onEvent: new Progress().listen });
  for (const { number, files, refusal } of recordings) {
    const changed = files.filter(({ isSame }) => !isSame);
    for (const { path, bytes } of changed) writeFile(path, [bytes]);
    const names = changed.map(({ name, bytes }) => name + remarkOn(name, bytes)).join(', ');
    const [cause, ...details] = refusal.split('\n');
    const outcome = refusal
      ? `${paint('red', 'not recorded')}: ${printable(cause)}`
      : paint('green', names ? `recorded ${names}` : 'unchanged');
    console.log([`test ${number}: ${outcome}`, ...indented(details.join('\n'))].join('\n'));
  }
  return recordings.some(({ refusal }) => refusal) ? 1 : 0;
}
