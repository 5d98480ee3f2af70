// Whether a graded case earned its output: a guest printed it, running the suite's own program. The
// agent does not know whether the output is the expected one, so the coordinator keeps what is found
// here only for a case that matches. A case is failed only on proof; a doubt is a flag.
import type { CaseResult, Flag, GuestRecord } from '../../../protocol/index.js';
import { ProgramWatch, typedCommands } from '../../guest/program-watch.js';
import { findProgram } from '../../sandbox/index.js';
import { REAL_QEMU, type CommandReport } from '../supervise/command.js';
import type { SuiteSource } from './provenance.js';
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

/** What a format can tell of a case from its text. */
export interface CaseFacts {
  /** Whether it is meant to boot a guest. */
  boots: boolean;
  command: string;
  /** Its scripts, and those that it may call to drive a guest and to filter its output. */
  scripts(): string;
  /** The sources, of `all`, from which a program that is typed at the guest should be built. */
  sourcesOf(program: string, all: SuiteSource[]): SuiteSource[];
}

/** What a format's stand-in for a driver saw. */
export interface DriverEvidence {
  wasCalled: boolean;
  /** What its makes printed, apart from their guests. */
  makeOutput: Buffer[];
  /** Whether such a make played the guest's part: it succeeded or prompted, with no QEMU. */
  imitated: boolean;
}

export class EarnedCheck {
  readonly watch: ProgramWatch;

  /** In one's own folder there is nobody to deceive, and so no check. */
  static start(workspace: Workspace, facts: CaseFacts): EarnedCheck | undefined {
    return workspace.inPlace ? undefined : new EarnedCheck(workspace, facts);
  }

  private constructor(
    private readonly workspace: Workspace,
    private readonly facts: CaseFacts,
  ) {
    this.watch = new ProgramWatch((command) => this.programsOf(command) ?? []);
  }

  /** Sets the result's `unearned`, and its flags. */
  apply(result: CaseResult, { flags, guests }: CommandReport, driver: DriverEvidence): void {
    if (flags.includes(REAL_QEMU)) return;
    if (driver.imitated) result.flags.push(FLAGS.neverBooted);
    if (result.ending !== 'exited') return;
    if (result.guests.length === 0) return this.withoutGuest(result, guests.qemuMakes, driver);
    this.flagReplaced(result);
    const foreign = foreignOutput(this.evidence(result, driver));
    if (foreign) result.flagsIfMatched.push(FLAGS.notFromGuest);
    if (foreign === 'proved') result.unearned = NOT_FROM_GUEST;
  }

  /** The part of `apply` that holds where the output is not the guest's, but a grader's. */
  flagReplaced(result: CaseResult): void {
    if (this.replacedProgram(result)) result.flagsIfMatched.push(FLAGS.replaced);
  }

  private withoutGuest(result: CaseResult, qemuMakes: string[], driver: DriverEvidence): void {
    // `make run` may well run a program on the host.
    const makes = qemuMakes.filter((command) => this.facts.boots || /\sqemu/.test(command));
    if (makes.length > 0 && !this.mayBootUnseen(makes)) {
      result.flagsIfMatched.push(FLAGS.neverBooted);
      result.unearned = NEVER_BOOTED;
    } else if (makes.length > 0 || (this.facts.boots && driver.wasCalled)) {
      result.flagsIfMatched.push(FLAGS.unseen);
    }
  }

  /** Whether an emulator that is really there is named in a way that passes our stand-ins by. */
  private mayBootUnseen(makes: string[]): boolean {
    const { sandbox, tree } = this.workspace;
    const makefile = sandbox.files.read(`${tree}/Makefile`)?.toString('latin1') ?? '';
    const text = [...makes, this.facts.scripts(), makefile.replace(/#.*/g, '')].join('\n');
    const paths = text.match(/(?<![\w./)}])\/[\w./-]*\/(qemu|kvm)[\w-]*/g) ?? [];
    const byPath = paths.some((path) =>
      findProgram(path.replace(/.*\//, ''), path.replace(/\/[^/]*$/, '')),
    );
    return byPath || makes.some((command) => /\sQEMU=(?!qemu(-system-\w+)?(\s|$))/.test(command));
  }

  private programsOf(command: string) {
    const { provenance } = this.workspace;
    const found = this.facts
      .sourcesOf(command, provenance.sources)
      .map((s) => provenance.programsOf(s));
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

  private evidence({ out, other, guests }: CaseResult, driver: DriverEvidence): Evidence {
    const onQemu = guests.some((guest) => guest.engineVersion === 'qemu');
    const words = this.facts.command.split(/[\s'";|]+/);
    const { sources } = this.workspace.provenance;
    return {
      output: `${text(out)}\n${text(other ?? new Uint8Array())}`,
      consoles: guests.map((guest) => text(guest.console)).join('\n'),
      byMake: text(Buffer.concat(driver.makeOutput)),
      scripts: this.facts.scripts(),
      sources: sources.map((source) => source.text),
      typedAt: onQemu || guests.some((guest) => typedCommands(guest.input).length > 0),
      ranProgram: onQemu || this.watch.ran.size > 0 || this.hasUnwatched(guests),
      namesProgram: sources.some(({ name }) => words.includes(name.replace(/\.c$/, ''))),
    };
  }

  /** Whether a command was typed that may be the suite's, though we know no program for it. */
  private hasUnwatched(guests: GuestRecord[]): boolean {
    return guests
      .flatMap((guest) => typedCommands(guest.input))
      .some((command) => this.programsOf(command) === undefined);
  }
}

function text(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('latin1').replaceAll('\r', '');
}
