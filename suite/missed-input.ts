// Which files are shipped with a suite is a guess. This checks it against what the scripts printed.
import type { Suite } from './model.js';
import { SETTINGS_FILE } from './settings.js';

const NOT_FOUND =
  /no such file|not found|does not (appear to )?(exist|contain)|(cannot|can't|couldn't|could not|unable to|failed to) (open|stat|access|read|find)|No module named/i;
/** A line of the shell's or of a usual tool's. A case may well try a program on a missing file. */
const FROM_A_TOOL =
  /^(\S*\/)?(\S*\.bash|pre|(ba)?sh|[gm]?awk|cat|cp|diff|cmp|sed|grep|sort|python[\d.]*|gcc|cc1):/;

/** The file and line that a complaint comes from, which is not what is missing. */
const PLACE = /^\S+?: ?(line )?\d+:/;

/** The lines that complain of something missing. */
export function complaintsIn(output: string): string[] {
  if (!NOT_FOUND.test(output)) return [];
  const lines = output.split('\n').filter((line) => NOT_FOUND.test(line));
  return lines.slice(0, 100);
}

/** If the output complains of a file that the course should have supplied, says what to do. */
export function missedInput(suite: Suite, output: string): string | undefined {
  const { leftOut = [], absent = [], tree } = suite;
  const lines = complaintsIn(output);
  const unshipped = named(leftOut, lines);
  if (unshipped?.startsWith('/')) {
    return `A script looked for ${unshipped}, which agents cannot see. Move it in with the cases.`;
  }
  if (unshipped !== undefined) {
    return (
      `A script looked for ${unshipped}, which lies beside the suite but was not shipped with it. ` +
      `If it is the course's, write "files: [${unshipped}]" in ${SETTINGS_FILE}` +
      (tree === '.' ? `, and if it is the students', "files: []".` : '.')
    );
  }
  const nowhere = named(
    absent,
    lines.filter((line) => FROM_A_TOOL.test(line)),
  );
  return (
    nowhere &&
    `A script looked for ${nowhere}, which is not there. Supply it, or if the submission belongs ` +
      `elsewhere than in ${tree}/, write "tree: FOLDER" in ${SETTINGS_FILE}.`
  );
}

/** The last of the paths that any of the lines names, from whichever folder. */
function named(paths: string[], lines: string[]): string | undefined {
  const tail = (path: string) => `/${path.replace(/^(\.*\/)+|[./]+$/g, '')}`;
  const words = lines
    .flatMap((line) => line.replace(PLACE, '').match(/[\w./+-]+/g) ?? [])
    .map(tail);
  return paths.findLast((path) => words.some((word) => word.endsWith(tail(path))));
}
