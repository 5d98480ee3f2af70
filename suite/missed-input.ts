// Which files are shipped with a suite is a guess. This checks it against what the scripts printed.
import type { Suite } from './model.js';
import { SETTINGS_FILE } from './settings.js';

const NOT_FOUND =
  /no such file|not found|does not (appear to )?(exist|contain)|(cannot|can't|couldn't|could not|unable to|failed to) (open|stat|access|read|find)|No module named/i;

/** If the output complains of a file that is in the home but was not shipped, says what to do. */
export function missedInput({ leftOut = [] }: Suite, output: string): string | undefined {
  if (leftOut.length === 0 || !NOT_FOUND.test(output)) return undefined;
  const words = output
    .split('\n')
    .filter((line) => NOT_FOUND.test(line))
    .slice(0, 100)
    .flatMap((line) => line.match(/[\w./+-]+/g) ?? [])
    .map((word) => `/${word.replace(/[./]+$/, '')}`);
  const path = leftOut.findLast((each) => words.some((word) => word.endsWith(`/${each}`)));
  return (
    path &&
    `A script looked for ${path}, which lies beside the suite but was not shipped with it. ` +
      `If it is the course's, write "files: [${path}]" in ${SETTINGS_FILE}.`
  );
}
