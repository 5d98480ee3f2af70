// Finds the expected files that were written for a case, and whether the suite wrote them. The
// submission's code runs in the same folder, and would gladly supply its own answers.
import type { Flag, WrittenExpectations } from '../../../protocol/index.js';
import {
  findFile,
  STREAMS,
  type NRunCase,
  type Stream,
  type NRunSuite,
} from '../../../suite/index.js';
import { stampOf } from '../../shard/workspace/checkpoint.js';
import type { Workspace } from '../../shard/workspace/workspace.js';
import { ScratchFolder } from '../../shard/workspace/scratch-folder.js';
import { casesFolderOf } from './layout.js';

type Rehearse = () => Promise<WrittenExpectations>;

export interface Written {
  /** Those that take the stored ones' place. */
  expected?: WrittenExpectations;
  unconfirmed: Stream[];
  doubt?: string;
  flags: Flag[];
}

/** Call before the case starts. */
export function watchExpectedFiles(workspace: Workspace<NRunSuite>, each: NRunCase): ExpectedFiles {
  const { folder } = workspace;
  return folder instanceof ScratchFolder
    ? new CheckedExpectedFiles(workspace, each, folder)
    : new ExpectedFiles(workspace, each);
}

/** A script that was to write the expected output, and missed a file, may have left it empty. */
export function whyUnwritten(
  { stem, writes }: NRunCase,
  { expected }: Written,
  complaint: string | undefined,
): string | undefined {
  if (!complaint || !writes.includes('out') || expected?.out?.length) return undefined;
  return `A script was to write tests/${stem}.out, but left it empty after this: ${complaint}`;
}

/** Takes the files on trust. In one's own folder there is nobody to deceive. */
export class ExpectedFiles {
  constructor(
    protected readonly workspace: Workspace<NRunSuite>,
    protected readonly each: NRunCase,
  ) {}

  /** Call between N.pre and N.run. */
  prepared(): void {}

  /** Call when the case has ended. `silent` is whether it printed nothing. */
  confirm(silent: boolean, rehearse: Rehearse): Promise<Written>;
  confirm(): Promise<Written> {
    const now = this.read();
    const expected = STREAMS.some((stream) => now[stream]) ? now : undefined;
    return Promise.resolve({ expected, unconfirmed: [], flags: [] });
  }

  /** The expected files that are there now, but for those that are as they were shipped. */
  read(): WrittenExpectations {
    const found: WrittenExpectations = {};
    for (const stream of STREAMS) {
      const bytes = this.unlessShipped(stream, this.workspace.readOutput(this.pathOf(stream)));
      if (bytes) found[stream] = bytes;
    }
    return found;
  }

  protected unlessShipped(stream: Stream, bytes: Uint8Array | undefined): Uint8Array | undefined {
    const shipped = findFile(this.workspace.suite, `tests/${this.each.stem}.${stream}`);
    return same(bytes, shipped?.bytes) ? undefined : bytes;
  }

  protected stampOf(stream: Stream): string {
    return stampOf(this.workspace.sandbox.files.stat(this.pathOf(stream)));
  }

  protected pathOf(stream: Stream): string {
    const { workspace } = this;
    return `${workspace.home}/${casesFolderOf(workspace)}/${this.each.stem}.${stream}`;
  }
}

class CheckedExpectedFiles extends ExpectedFiles {
  /** As they were between N.pre and N.run. */
  private written: WrittenExpectations = {};
  private readonly trusted: WrittenExpectations = {};
  private readonly stamps: string[];

  constructor(
    workspace: Workspace<NRunSuite>,
    each: NRunCase,
    private readonly folder: ScratchFolder,
  ) {
    super(workspace, each);
    // Earlier cases have given the submission the folder since `pre`. It may have left links.
    for (const stream of STREAMS) {
      const path = this.pathOf(stream);
      const left = workspace.readOutput(path);
      if (each.writes.includes(stream) || (each.preTrusted && !left)) folder.restoreFile(path);
      else if (each.preTrusted && !same(left, folder.checkpointed(path)?.bytes)) {
        workspace.sandbox.files.write(path, left!);
      }
    }
    this.stamps = STREAMS.map((stream) => this.stampOf(stream));
  }

  override prepared(): void {
    const { workspace, each } = this;
    for (const [at, stream] of STREAMS.entries()) {
      const path = this.pathOf(stream);
      const now = workspace.readOutput(path);
      const afterPre = this.unlessShipped(stream, this.folder.checkpointed(path)?.bytes);
      const byCase = this.stampOf(stream) !== this.stamps[at];
      this.written[stream] = this.unlessShipped(stream, now) ?? afterPre;
      if (each.writes.includes(stream) || (byCase && each.preTrusted)) this.trusted[stream] = now;
      else if (!byCase && workspace.suite.preTrusted) this.trusted[stream] = afterPre;
    }
  }

  /**
   * A file that nothing accounts for costs a rehearsal, which gives what
   * the suite writes when there is no submission. So does a case that was `silent`, if its expected
   * output may have been written and removed again.
   */
  override async confirm(silent: boolean, rehearse: Rehearse): Promise<Written> {
    const { suite } = this.workspace;
    const now = { ...this.written, ...this.read() };
    const written: Written = { unconfirmed: [], flags: [] };
    const expected = { ...this.trusted };
    const open = STREAMS.filter((stream) => now[stream] && !expected[stream]);
    const isOpaque = !suite.preTrusted || (this.each.pre !== undefined && !this.each.preTrusted);
    const mayBeGone = silent && suite.writesTests && isOpaque && !now.out;
    const rehearsal = open.length > 0 || mayBeGone ? await rehearse() : {};
    if (mayBeGone) expected.out ??= rehearsal.out;
    for (const stream of open) {
      const name = `tests/${this.each.stem}.${stream}`;
      expected[stream] = rehearsal[stream];
      if (!rehearsal[stream]) {
        if (!same(now[stream], Buffer.from(stream === 'rc' ? '0\n' : ''))) {
          written.unconfirmed.push(stream);
        }
        const text = `${name} was written while its code could run, and that copy was not used`;
        written.flags.push({ kind: 'test-replaced', text });
      } else if (!same(rehearsal[stream], now[stream])) {
        written.doubt =
          `The suite writes ${name}, but wrote something else when run without the submission. ` +
          `If it is meant to vary, say so in xv6farm.yaml: "writes: [${name}]".`;
      }
    }
    if (STREAMS.some((stream) => expected[stream])) written.expected = expected;
    return written;
  }
}

function same(a: Uint8Array | undefined, b: Uint8Array | undefined): boolean {
  return a && b ? Buffer.compare(a, b) === 0 : a === b;
}
