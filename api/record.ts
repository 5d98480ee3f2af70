// `xv6farm test --record`: takes an N.run suite's expected files from the solution at hand. One run
// gives the outputs. A second holds the solution to them under the next seeds, by the comparison that
// students will meet, so a case is recorded only if it would pass every time.
import { join } from 'node:path';
import type { CaseState, Run } from '../coordinator/index.js';
import { FarmError } from '../protocol/index.js';
import { findCase, findFile, isNRun, STREAMS } from '../suite/index.js';
import type { NRunSuite, Suite } from '../suite/index.js';
import { withTestRun, type TestOptions } from './test-run.js';

const DEFAULT_SEEDS = 10;

export interface ExpectedFile {
  /** From the current folder. */
  path: string;
  name: string;
  bytes: Buffer;
  /** Whether the suite has it already, with these bytes. */
  isSame: boolean;
}

/** Either `files` or `refusal` is empty. */
export interface Recording {
  number: number;
  files: ExpectedFile[];
  refusal: string;
}

function nrunOnly(suite: Suite): NRunSuite {
  if (isNRun(suite)) return suite;
  throw new FarmError("--record writes an N.run suite's expected files, and a grader has none.");
}

function firstRecording(run: Run, state: CaseState): Recording {
  const suite = nrunOnly(run.suite(state.suite));
  const { number, verdict, explanation } = state;
  const { result, actual } = run.detail(state)!;
  // A guest's crash may be what a case is about, but only if the suite says so already.
  if (verdict !== 'passed' && verdict !== 'failed') {
    return { number, files: [], refusal: `${verdict}\n${explanation}` };
  }
  // What the suite's scripts write for themselves is not stored.
  const streams = STREAMS.filter((stream) => actual[stream] && !result.expected?.[stream]);
  const files = streams.map((stream) => {
    const [name, bytes] = [`${findCase(suite, number).stem}.${stream}`, actual[stream]!];
    const stored = findFile(suite, `tests/${name}`)?.bytes;
    return {
      path: join(suite.folder, name),
      name,
      bytes,
      isSame: !!stored && bytes.equals(stored),
    };
  });
  return { number, files, refusal: '' };
}

function expecting(suite: Suite, files: ExpectedFile[]): Suite {
  const added = files.map(({ name, bytes }) => ({
    path: `tests/${name}`,
    bytes,
    executable: false,
  }));
  const kept = suite.files.filter(({ path }) => !added.some((each) => each.path === path));
  return { ...suite, files: [...kept, ...added] };
}

/** Writes nothing. Gives no case if the signal stops it. */
export async function recordCases(options: TestOptions): Promise<Recording[]> {
  const { seed = 0, seeds = DEFAULT_SEEDS, signal } = options;
  const once = { ...options, continue: true, seeds: 1, editSuite: nrunOnly };
  const recordings = await withTestRun(once, async (run) =>
    signal?.aborted ? [] : run.submissions[0].cases.map((state) => firstRecording(run, state)),
  );
  const candidates = recordings.filter(({ refusal }) => !refusal);
  if (candidates.length === 0 || seeds === 1) return recordings;

  const files = candidates.flatMap((each) => each.files);
  const test = candidates.map(({ number }) => number);
  const editSuite = (suite: Suite) => expecting(suite, files);
  const again = { ...once, test, editSuite, seed: seed + 1, seeds: seeds - 1 };
  return withTestRun(again, async ({ submissions: [{ cases }] }) =>
    (signal?.aborted ? [] : recordings).map((recording) => {
      const state = cases.find(({ number }) => number === recording.number);
      if (!state || state.verdict === 'passed') return recording;
      const what = state.verdict === 'failed' ? 'it gives another output' : state.verdict;
      const when = `under seed ${state.seed}, unlike seed ${seed}`;
      return { ...recording, files: [], refusal: `${what} ${when}\n${state.explanation}` };
    }),
  );
}
