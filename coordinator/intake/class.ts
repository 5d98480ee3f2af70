// A class: the download's submissions and the roster's absent students, each under an id of its own.

import { stackAttempts } from './attempts.js';
import { readCourse, submissionAt } from './course.js';
import { openDownload } from './download.js';
import { checkEncoding, NameDecoder } from './encoding.js';
import { enrol } from './roster/enrolment.js';
import type { Handin } from './layout.js';
import { sortDownload } from './sort-download.js';
import { Allowance, Unreadable } from './limits.js';
import { compareText } from './files/nodes.js';
import { readFiles } from './tree/list-files.js';
import { readTree, type TreeOptions } from './tree/read-tree.js';
import {
  IntakeError,
  type Class,
  type IntakeOptions,
  type Reading,
  type SubmissionInfo,
} from './types.js';

/** Ids must differ on a file system that ignores case and accents' encoding, too. */
const folded = (id: string): string => id.normalize('NFC').toLowerCase();

/** Returns a function that gives each wish an id that no earlier one got. */
function idMaker(): (wish: string) => string {
  const taken = new Set<string>();
  const counts = new Map<string, number>();
  return (wish) => {
    let id = wish.normalize('NFC');
    while (taken.has(folded(id))) {
      const count = (counts.get(folded(wish)) ?? 1) + 1;
      counts.set(folded(wish), count);
      id = `${wish.normalize('NFC')} (${count})`;
    }
    taken.add(folded(id));
    return id;
  };
}

/** Where several want one id, each says where it came from, so that none passes for the other. */
function settleIds(handins: Handin[], makeId: (wish: string) => string): void {
  const wanted = new Map<string, number>();
  for (const { id } of handins) wanted.set(folded(id), (wanted.get(folded(id)) ?? 0) + 1);
  handins.sort((a, b) => compareText(a.source, b.source));
  for (const handin of handins) {
    const { id, source } = handin;
    const shared = wanted.get(folded(id))! > 1;
    handin.id = makeId(!shared ? id : source.startsWith(id) ? source : `${id} (${source})`);
  }
}

async function readHandin(handin: Handin, options: TreeOptions): Promise<Reading> {
  if (handin.cause) return { status: 'unreadable', cause: handin.cause };
  try {
    const { folder, newestFirst, earlier, notes } = stackAttempts(handin, options);
    const tree = await readTree(folder, { ...options, newestFirst, earlier });
    const latest = handin.attempts > 1 ? [`took the latest of ${handin.attempts} attempts`] : [];
    return { status: 'graded', ...tree, notes: [...latest, ...notes, ...tree.notes] };
  } catch (error) {
    if (error instanceof Unreadable) return { status: 'unreadable', cause: error.message };
    throw error;
  }
}

/** The instructor's own trees, by id, as a class. They are read as any submission is. */
export async function openTrees(
  paths: Record<string, string>,
  options: IntakeOptions,
): Promise<Pick<Class, 'submissions' | 'read'>> {
  const treeOptions = await readCourse({ ...options, reference: undefined, bundled: undefined });
  const fields = { students: [], late: false, attempts: 1 };
  return {
    submissions: Object.entries(paths).map(([id, source]) => ({ id, source, ...fields })),
    read: async (id) => ({
      status: 'graded',
      ...(await readTree(submissionAt(paths[id], treeOptions.names), treeOptions)),
    }),
  };
}

export async function openClass(path: string, options: IntakeOptions): Promise<Class> {
  checkEncoding('--name-encoding', options.nameEncoding);
  checkEncoding('--roster-encoding', options.rosterEncoding);
  if (options.src !== undefined && /^\/|(^|\/)\.\.(\/|$)/.test(options.src)) {
    throw new IntakeError(
      `--src ${options.src} must be a path inside a submission, such as src or p3/xv6.`,
    );
  }
  const roster =
    options.roster === undefined
      ? undefined
      : await (
          await import('./roster/roster.js')
        ).readRoster(options.roster, options.rosterEncoding);
  const treeOptions = await readCourse(options);
  const { limits } = treeOptions;

  const allowance = new Allowance(limits.classEntries, limits.classBytes, limits.depth);
  try {
    const names = new NameDecoder(options.nameEncoding);
    const download = await openDownload(path, options, allowance, names);
    const { layout, handins } = sortDownload(download);
    if (handins.length === 0) throw new IntakeError(`the class ${path} holds no submissions.`);
    const makeId = idMaker();
    settleIds(handins, makeId);

    const enrolment = roster && enrol(handins, roster.students);
    const submissions = handins.map((handin): SubmissionInfo => {
      const { id, students, late, submitted, attempts, source } = handin;
      return { id, students, late, submitted, attempts, source, ...enrolment?.matches.get(handin) };
    });
    for (const student of enrolment?.absent ?? []) {
      const { name, login, email, sisId, github, lmsId, participant } = student;
      const id = makeId((login ?? name ?? email ?? sisId ?? github ?? lmsId ?? participant)!);
      submissions.push({
        id,
        students: [student],
        onRoster: true,
        late: false,
        attempts: 0,
        source: '',
      });
    }
    submissions.sort((a, b) => compareText(folded(a.id), folded(b.id)));

    const guess =
      names.guess &&
      `names in ${path} are not UTF-8, so read as ${names.guess.encoding}. If "${names.guess.example}" is misspelt, give --name-encoding`;
    const warnings = [
      ...(guess ? [guess] : []),
      ...download.warnings,
      ...(roster?.warnings ?? []),
      ...(enrolment?.warnings ?? []),
    ];
    const byId = new Map<string, Handin | undefined>(submissions.map(({ id }) => [id, undefined]));
    for (const handin of handins) byId.set(handin.id, handin);

    // One submission is unpacked at a time, so that the limits bound the whole process.
    let turn: Promise<unknown> = Promise.resolve();
    return {
      layout,
      submissions,
      warnings,
      roster: roster?.sheet,
      starter: treeOptions.base && readFiles(treeOptions.base, limits),
      async read(id) {
        if (!byId.has(id)) throw new Error(`the class has no submission ${id}`);
        const handin = byId.get(id);
        if (!handin)
          return { status: 'missing', cause: 'on the roster, but no submission was found' };
        const reading = turn.then(() => readHandin(handin, treeOptions));
        turn = reading.then(
          () => {},
          () => {},
        );
        return reading;
      },
      async close() {
        await turn;
        allowance.close();
      },
    };
  } catch (error) {
    allowance.close();
    throw error;
  }
}
