// How an error is shown. Advice to the user is thrown as a class of our own, such as FarmError, or
// comes from a system call, and is shown as its message. Any other error is a bug in xv6farm.
import { existsSync, readFileSync } from 'node:fs';
import { SourceMap, type SourceMapPayload } from 'node:module';
import { fileURLToPath } from 'node:url';
import { warn } from './terminal.js';

const BUILT_IN_CLASS = /^(Type|Range|Reference|Syntax|URI|Assertion|Compile|Link|Runtime)?Error$/;

/** Maps a stack to the .ts files. Node's --enable-source-maps would read every map at each start. */
function sourceStack(stack: string): string {
  return stack.replace(
    /((?:file|xv6farm):\S+\.js):(\d+):(\d+)/g,
    (place, name: string, line, column) => {
      // A bundle goes by its path in dist/.
      const url = new URL(name.replace(/^xv6farm:/, '../../'), import.meta.url);
      const mapUrl = new URL(`${url.href}.map`);
      if (!existsSync(mapUrl)) return place;
      const map = new SourceMap(JSON.parse(readFileSync(mapUrl, 'utf8')) as SourceMapPayload);
      const entry = map.findEntry(line - 1, column - 1);
      if (!('originalSource' in entry)) return place;
      const source = fileURLToPath(new URL(entry.originalSource, url));
      return `${source}:${entry.originalLine + 1}:${entry.originalColumn + 1}`;
    },
  );
}

export function describeError(error: unknown): string {
  const failure = error instanceof Error ? error : new Error(String(error));
  if ('syscall' in failure || !BUILT_IN_CLASS.test(failure.constructor.name))
    return failure.message;
  const request = 'This is a bug in xv6farm. Please report it, with the command and this stack.';
  return `internal error: ${sourceStack(failure.stack ?? failure.message)}\n${request}`;
}

/** Returns the error's own `exitCode`, or else 2: wrong usage, or the farm itself failed. */
export function showFailure(error: unknown): number {
  warn(describeError(error));
  return (error as { exitCode?: number } | undefined)?.exitCode ?? 2;
}
