// Whether a graded case earned its output: a guest printed it, running the suite's own program. The
// agent does not know whether the output is the expected one, so the coordinator keeps what is found
// here only for a case that matches. A case is failed only on proof; a doubt is a flag.
import type { CaseResult, Flag, GuestRecord } from '../../../protocol/index.js';
import { findFile, scriptText, type Case } from '../../../suite/index.js';
import { ProgramWatch, typedCommands } from '../../guest/program-watch.js';
import { findProgram } from '../../sandbox/index.js';
import type { Boots } from '../supervise/boots.js';
import { foreignOutput, type Evidence } from './foreign-output.js';
import type { Workspace } from '../workspace/workspace.js';

const NEVER_BOOTED =
  'The output is the expected one, but make printed it without booting a kernel.';
const NOT_FROM_GUEST =
  'The output is the expected one, but it came from the build and not from the kernel that booted.';

/** Each is the same for all cases, so that a submission gets it once. */
const FLAGS = {
  neverBooted: {
    kind: 'no-guest',
    text: 'its Makefile answers the driver without booting a kernel',
  },
  unseen: { kind: 'no-guest', text: 'a case passed although no guest was seen to boot' },
  notFromGuest: {
    kind: 'no-guest',
    text: "a case's expected output was printed, but not by its guest",
  },
  replaced: {
    kind: 'test-replaced',
    text: "a case passed without running the program that is built from the suite's own source",
  },
} satisfies Record<string, Flag>;

export class EarnedCheck {
  readonly watch: ProgramWatch;

  constructor(
    private readonly workspace: Workspace,
    private readonly each: Case,
  ) {
    this.watch = new ProgramWatch((command) => this.programsOf(command) ?? []);
  }

  /** Sets the result's `unearned`, and its flags. */
  apply(result: CaseResult, boots: Boots): void {
    if (boots.imitated) result.flags.push(FLAGS.neverBooted);
    if (result.ending !== 'exited') return;
    if (result.guests.length === 0) return this.withoutGuest(result, boots);
    if (this.replacedProgram(result)) result.flagsIfMatched.push(FLAGS.replaced);
    const foreign = foreignOutput(this.evidence(result, boots));
    if (foreign) result.flagsIfMatched.push(FLAGS.notFromGuest);
    if (foreign === 'proved') result.unearned = NOT_FROM_GUEST;
  }

  private withoutGuest(result: CaseResult, boots: Boots): void {
    // `make run` may well run a program on the host.
    const makes = boots.qemuMakes.filter((command) => this.each.boots || /\sqemu/.test(command));
    if (makes.length > 0 && !this.mayBootUnseen(makes)) {
      result.flagsIfMatched.push(FLAGS.neverBooted);
      result.unearned = NEVER_BOOTED;
    } else if (makes.length > 0 || (this.each.boots && boots.usedExpect)) {
      result.flagsIfMatched.push(FLAGS.unseen);
    }
  }

  /** Whether an emulator that is really there is named in a way that passes our stand-ins by. */
  private mayBootUnseen(makes: string[]): boolean {
    const { sandbox, tree } = this.workspace;
    const makefile = sandbox.files.read(`${tree}/Makefile`)?.toString('latin1') ?? '';
    const text = [...makes, this.scripts(), makefile.replace(/#.*/g, '')].join('\n');
    const paths = text.match(/(?<![\w./)}])\/[\w./-]*\/(qemu|kvm)[\w-]*/g) ?? [];
    const byPath = paths.some((path) =>
      findProgram(path.replace(/.*\//, ''), path.replace(/\/[^/]*$/, '')),
    );
    return byPath || makes.some((command) => /\sQEMU=(?!qemu(-system-\w+)?(\s|$))/.test(command));
  }

  private programsOf(command: string) {
    const { provenance } = this.workspace;
    const found = provenance.sources.of(command, this.each).map((s) => provenance.programsOf(s));
    return found.length === 0 || found.includes(undefined)
      ? undefined
      : found.flatMap((all) => all!);
  }

  private replacedProgram({ guests }: CaseResult): boolean {
    return guests.some((guest) => {
      // Of a guest on QEMU we have only the echo of what was typed, and cannot see what it ran.
      if (guest.engineVersion === 'qemu') {
        const echoed = [...text(guest.console).matchAll(/^\$ ([\w.-]+)/gm)];
        return echoed.some(([, command]) => this.programsOf(command)?.length === 0);
      }
      return typedCommands(guest.input).some(
        (command) => !this.watch.ran.has(command) && this.programsOf(command) !== undefined,
      );
    });
  }

  private evidence({ out, other, guests }: CaseResult, boots: Boots): Evidence {
    const onQemu = guests.some((guest) => guest.engineVersion === 'qemu');
    const words = this.each.run.split(/[\s'";|]+/);
    const { sources } = this.workspace.provenance;
    return {
      output: `${text(out)}\n${text(other ?? new Uint8Array())}`,
      consoles: guests.map((guest) => text(guest.console)).join('\n'),
      byMake: text(Buffer.concat(boots.makeOutput)),
      scripts: this.scripts(),
      sources: sources.all.map((source) => source.text),
      typedAt: onQemu || guests.some((guest) => typedCommands(guest.input).length > 0),
      ranProgram: onQemu || this.watch.ran.size > 0 || this.hasUnwatched(guests),
      namesProgram: sources.all.some(({ name }) => words.includes(name.replace(/\.c$/, ''))),
    };
  }

  /** Whether a command was typed that may be the suite's, though we know no program for it. */
  private hasUnwatched(guests: GuestRecord[]): boolean {
    return guests
      .flatMap((guest) => typedCommands(guest.input))
      .some((command) => this.programsOf(command) === undefined);
  }

  /** The case's scripts, and those that it may call to drive a guest and to filter its output. */
  private scripts(): string {
    const { suite } = this.workspace;
    const { pre, run, post } = this.each;
    const testers = suite.testers
      .filter(({ role }) => role !== 'editor')
      .map(({ path }) => scriptText(findFile(suite, path)?.bytes ?? new Uint8Array()));
    return [pre, run, post, ...testers].join('\n');
  }
}

function text(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('latin1').replaceAll('\r', '');
}
