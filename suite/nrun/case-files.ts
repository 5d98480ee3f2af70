// The names of the files that define a case, and the other spellings that people give them:
// `2.RUN` from a disk that ignores case, `1.points.txt` from Notepad, `1.out` beside `01.run`.
import type { FileSet } from '../file-set.js';
import { SuiteError } from '../model.js';

const KINDS = 'run|pre|post|rc|out|err|other|desc|points';
const CASE_FILE = new RegExp(`^tests/\\d+\\.(${KINDS})$`);
const ANY_SPELLING = new RegExp(`^ *(\\d+) *\\.+ *(${KINDS}|point)[ .]*(?:\\.txt)?$`, 'i');

const OTHER_NAMES: Record<string, RegExp> = {
  out: /^(stdout|output|expect(ed)?|ans(wer)?|golden)(\.(txt|out))?$/i,
  err: /^(stderr|error)(\.txt)?$/i,
  points: /^(pts|score|weight)(\.txt)?$/i,
};

/** Whether a path is one of the N.* files that define a case. */
export function isCaseFile(path: string): boolean {
  return CASE_FILE.test(path);
}

/** Whether a file of this name, in the folder of the cases, makes a case. */
export function isRunFile(name: string): boolean {
  return ANY_SPELLING.exec(name)?.[2].toLowerCase() === 'run';
}

/** Gives each case file in the set its plain name. `where` is the folder, for errors. */
export function normalizeCaseFiles(files: FileSet, where: string): void {
  const names = files.sorted().map(({ path }) => path.slice('tests/'.length));
  const stems = new Map<number, string>();
  for (const name of names.filter(isRunFile)) {
    const stem = ANY_SPELLING.exec(name)![1];
    const twin = stems.get(Number(stem));
    if (twin !== undefined && twin !== stem) {
      throw new SuiteError(`${twin}.run and ${name} in ${where} have the same number. Rename one.`);
    }
    stems.set(Number(stem), stem);
  }
  const scripts = names
    .filter((name) => /(^pre|\.(run|pre|post))(\.txt)?$/i.test(name))
    .map((name) => files.script(`tests/${name}`))
    .join('\n');

  for (const name of names) {
    const plain = plainName(name, stems);
    // A file that a script names is that script's input.
    if (plain === undefined || plain === name || scripts.includes(`/${name}`)) continue;
    const [from, to] = [`tests/${name}`, `tests/${plain}`];
    if (files.has(to) && files.script(to) !== files.script(from)) {
      throw new SuiteError(`${where} has both ${plain} and ${name}, and they differ. Remove one.`);
    }
    files.rename(from, to);
  }
  for (const name of names) {
    // A script may name it through a variable, as in `tests/$testnum.expected`.
    const meant = !scripts.includes(name.replace(/^[^.]*/, '')) && nearMiss(name, files);
    if (meant) throw new SuiteError(`${name} in ${where} is not read. Rename it to ${meant}.`);
  }
}

/** What a file that is no case file was probably meant to be, if the suite lacks that. */
function nearMiss(name: string, files: FileSet): string | undefined {
  const has = (other: string) => files.has(`tests/${other}`);
  const [, stem, kind] = /^([^./]*\d[^./]*)\.([a-z.]+)$/i.exec(name) ?? [];
  if (!kind || !has(name) || isCaseFile(`tests/${name}`)) return undefined;
  if (/^run(\.(ba)?sh)?$/i.test(kind) && has(`${stem}.out`)) {
    if (!/^\d+$/.test(stem)) return 'N.run, where N is a number, and its companions likewise';
    return has(`${stem}.run`) ? undefined : `${stem}.run`;
  }
  const plain = Object.keys(OTHER_NAMES).find((each) => OTHER_NAMES[each].test(kind));
  return plain && has(`${stem}.run`) && !has(`${stem}.${plain}`) ? `${stem}.${plain}` : undefined;
}

function plainName(name: string, stems: Map<number, string>): string | undefined {
  if (/^pre(\.txt)?$/i.test(name)) return 'pre';
  const [, number, kind] = ANY_SPELLING.exec(name) ?? [];
  const stem = stems.get(Number(number));
  return stem && `${stem}.${kind.toLowerCase().replace(/^point$/, 'points')}`;
}
