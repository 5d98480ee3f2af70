// The command that replays a case under gdb, spelt so that a shell takes every name as one word.

import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { quote } from '../../protocol/index.js';
import type { CaseState, Run, SubmissionState } from '../model.js';
import { oneLine } from '../reports/escape.js';

export function shellWord(text: string): string {
  if (/^[\p{L}\p{N}_./][\p{L}\p{N}_./,:+@-]*$/u.test(text)) return text;
  // What cannot be shown or pasted as it is goes by its bytes. Bash and zsh both read those.
  return quote(text).replace(/./gsu, (character) => {
    if (oneLine(character) === character) return character;
    const octal = [...Buffer.from(character)].map((byte) => byte.toString(8).padStart(3, '0'));
    return `'$'\\${octal.join('\\')}''`;
  });
}

/** It works from any folder. */
function pathWord(path: string): string {
  const [whole, home] = [resolve(path), `${homedir()}/`];
  return whole.startsWith(home) ? `~/${shellWord(whole.slice(home.length))}` : shellWord(whole);
}

export function debugCommand(run: Run, submission: SubmissionState, state: CaseState): string {
  return [
    `xv6farm debug --from ${pathWord(run.folder)}`,
    run.info.kind === 'grade' && `--submission ${shellWord(submission.id)}`,
    `-t ${state.number}`,
    state.hidden && '--hidden',
    (state.event || state.verdict === 'crashed') && '--at-fault',
  ]
    .filter(Boolean)
    .join(' ');
}
