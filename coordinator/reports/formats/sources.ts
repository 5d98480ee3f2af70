// Each submission's changed sources, for MOSS and JPlag: submissions/NAME/FILE, and starter/FILE as
// the code that both are to ignore. A submission's folder is flat, since MOSS takes each folder for a
// program of its own.

import { codeOf, isCode, ownWork } from '../code.js';
import { fileName } from '../file-name.js';
import type { ReportOptions, RunView } from '../format.js';
import { count } from '../marks.js';

/** Gives names that need no quoting, and that differ even on a disk that ignores case. */
function nameMaker(): (wish: string) => string {
  const taken = new Set<string>();
  return (wish) => {
    const plain = wish.replaceAll('/', '-').replace(/[^\p{L}\p{M}\p{N}_.@+-]|^[-.]/gu, '_');
    // The end has the extension, by which the tools choose files.
    const short = fileName([...plain].slice(-48).join('').replace(/^[-.]/, '_'));
    let name = short;
    for (let twin = 2; taken.has(name.toLowerCase()); twin++) name = `${twin}_${short}`;
    taken.add(name.toLowerCase());
    return name;
  };
}

export function* renderSources(
  run: RunView,
  { warn }: ReportOptions,
): Iterable<{ name: string; data: Buffer }> {
  const starter = new Map<string, Buffer>();
  const folderName = nameMaker();
  let [hasNoStarter, empty] = [false, 0];
  for (const submission of run.submissions.filter(({ status }) => status === 'graded')) {
    const work = ownWork(codeOf(run, submission)).filter(({ path, data }) => data && isCode(path));
    if (work.length === 0) empty++;
    const [folder, nameOf] = [folderName(submission.id), nameMaker()];
    for (const { path, status, data, before } of work) {
      hasNoStarter ||= status === 'unknown';
      if (before) starter.set(path, before);
      yield { name: `submissions/${folder}/${nameOf(path)}`, data: data! };
    }
  }
  const nameOf = nameMaker();
  for (const [path, data] of starter) yield { name: `starter/${nameOf(path)}`, data };
  if (hasNoStarter) warn?.('the run has no starter, so every source is written. Grade with --base');
  if (empty > 0) warn?.(`${count(empty, 'submission')} changed no source, and got no folder`);
}
