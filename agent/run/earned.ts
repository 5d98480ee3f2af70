// Whether a graded case earned its output: a guest printed it, running the suite's own program. The
// agent does not know whether the output is the expected one, so the coordinator keeps what is found
// here only for a case that matches. A case is failed only on proof; a doubt is a flag.
import type { CaseResult, Flag } from '../../protocol/index.js';
import { findFile, scriptText, type Case } from '../../suite/index.js';
import { ProgramWatch, typedCommands } from '../guest/program-watch.js';
import { findProgram } from '../sandbox/index.js';
import type { Boots } from './boots.js';
import type { Workspace } from './workspace.js';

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

/** Tools with which a suite can turn what a guest prints into something else. */
const REWRITES =
  /\b(sed|g?awk|perl|python\d?|cut|paste|xargs|regsub|string map|tr(?! -d ['"]?\\+r))\b/;
const PRINTS = /\b(echo|printf|print|puts|send_user|sed|g?awk|perl)\b/;
const SHORTEST_OPENING = 4;
const MAX_LINES = 200;

export class EarnedCheck {
  readonly watch: ProgramWatch;

  constructor(
    private readonly workspace: Workspace,
    private readonly each: Case,
  ) {
    this.watch = new ProgramWatch((command) => this.programsOf(command) ?? []);
  }

  /** Sets the result's `unearned`, and adds to its flags. */
  apply(result: CaseResult, boots: Boots): void {
    if (boots.imitated) result.flags.push(FLAGS.neverBooted);
    if (result.ending !== 'exited') return;
    if (result.guests.length === 0) return this.withoutGuest(result, boots);
    if (this.replacedProgram(result)) result.flags.push(FLAGS.replaced);
    const foreign = this.foreignOutput(result, Buffer.concat(boots.makeOutput).toString('latin1'));
    if (foreign) result.flags.push(FLAGS.notFromGuest);
    if (foreign === 'proved') result.unearned = NOT_FROM_GUEST;
  }

  private withoutGuest(result: CaseResult, boots: Boots): void {
    // `make run` may well run a program on the host.
    const makes = boots.qemuMakes.filter((command) => this.each.boots || /\sqemu/.test(command));
    if (makes.length > 0 && !this.mayBootUnseen(makes)) {
      result.flags.push(FLAGS.neverBooted);
      result.unearned = NEVER_BOOTED;
    } else if (makes.length > 0 || (this.each.boots && boots.usedExpect)) {
      result.flags.push(FLAGS.unseen);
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

  /** Looks for lines of the output that no guest printed, and that the suite cannot have made. */
  private foreignOutput(result: CaseResult, byMake: string): 'proved' | 'likely' | undefined {
    const consoles = result.guests.map((guest) => text(guest.console)).join('\n');
    const lines = [result.out, result.other ?? new Uint8Array()]
      .flatMap((bytes) => text(bytes).split('\n'))
      .map((line) => line.trim())
      .filter((line) => /[a-z]{2}/i.test(line));
    const unheard = [...new Set(lines.slice(0, MAX_LINES))].filter(
      (line) => !consoles.includes(line),
    );
    if (unheard.length === 0) return undefined;
    const scripts = this.scripts();
    const foreign = unheard.filter((line) => !scripts.includes(line));
    const rewrites = REWRITES.test(scripts);
    const printing = scripts.split(/[\n|;]/).filter((command) => PRINTS.test(command));
    const openings = this.openings();

    let likely = false;
    for (const line of foreign) {
      const opening = openings.find((each) => line.startsWith(each));
      if (opening === undefined) continue;
      if (byMake.includes(line)) return 'proved';
      if (printing.some((command) => command.includes(opening))) continue;
      const silent = !consoles.toLowerCase().includes(opening.toLowerCase());
      if (silent && this.watch.ran.size === 0 && !rewrites) return 'proved';
      likely ||= silent || (!rewrites && printing.length === 0);
    }
    if (likely) return 'likely';

    // The suite has no program to go by, so only an output with nothing of a guest's in it counts.
    if (foreign.length < new Set(lines).size) return undefined;
    const isCommand = (line: string) => /^(spawn|g?make)\b| -\w/.test(line);
    if (foreign.every((line) => byMake.includes(line) && !isCommand(line))) return 'likely';
    const typedAt = result.guests.some(
      (guest) => guest.input.length > 0 || guest.engineVersion === 'qemu',
    );
    return !typedAt && !rewrites && printing.length === 0 && !foreign.some(isCommand)
      ? 'likely'
      : undefined;
  }

  /** How the lines that the suite's programs print begin: their strings, up to the first format. */
  private openings(): string[] {
    return this.workspace.provenance.sources.all
      .flatMap((source) => [
        ...source.text.replace(/^\s*#\s*include.*/gm, '').matchAll(/"((?:[^"\\\n]|\\.)*)"/g),
      ])
      .map(([, literal]) => literal.split(/[%\\]/)[0].trim())
      .filter((opening) => opening.length >= SHORTEST_OPENING);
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
