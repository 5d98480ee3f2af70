// Boots a script's guests on real QEMU, for anyone who doubts a verdict. All that we know of such a
// guest is its console, and its budget is spent by the wall clock.
import { create, type GuestEnding } from '../../../protocol/index.js';
import { architectureOfFlags, ARCHITECTURES, type GuestArchitecture } from '../../arch/index.js';
import { consoleLimit, panicMessage } from '../../guest/ending.js';
import { FAREWELL, QUIT_KEYS } from '../../guest/escapes.js';
import { findProgram, type Sandbox } from '../../sandbox/index.js';
import { EngineError, NoImageError } from './engine.js';
import type { BootResult, GuestEngine, Launch, BootOptions } from './engine.js';

const POLL_MS = 100;
/** A panic is final once the console has been silent for this long. */
const PANIC_SILENCE_MS = 1000;
/** What QEMU's firmware prints on the serial port at each reset. */
const FIRMWARE = /SeaBIOS \(version/g;

/** Whoever sits at the console. `hear` gets all of it so far, and what is new. */
interface Typist {
  start(type: (keys: string | Buffer) => void, hangUp: () => void): void;
  hear(all: string, added: Buffer): void;
}

export class QemuEngine implements GuestEngine {
  constructor(private readonly sandbox: Sandbox) {}

  /** Such a question names no machine, so any QEMU that is installed answers it. */
  delegate(flags: string[]): string[] | undefined {
    if (!flags.some((flag) => /^--?(h|help|version)$/.test(flag))) return undefined;
    const architecture = ARCHITECTURES.find((each) => this.installed(each)) ?? ARCHITECTURES[0];
    return [this.programFor(architecture), ...flags];
  }

  prepare(given: string[], cwd: string, name?: string): Launch {
    // Given only a count, QEMU makes them cores of one socket, and xv6 finds just the first.
    const architecture = architectureOfFlags(given);
    const fixed = given.map((flag, at) =>
      architecture.name === 'x86' && given[at - 1] === '-smp' && /^\d+$/.test(flag)
        ? `${flag},sockets=${flag}`
        : flag,
    );
    const flags = [this.programFor(architecture, this.namedIn(cwd, name)), ...fixed];
    return {
      blobs: new Map(),
      command: flags,
      converse: (commands, bootOptions) => this.boot(flags, cwd, bootOptions, dialogue(commands)),
      attach: ({ input, output }, bootOptions) =>
        this.boot(flags, cwd, bootOptions, {
          start: (type, hangUp) => void input.on('data', type).on('end', hangUp),
          hear: (_, added) => void output.write(added),
        }),
    };
  }

  /** Make is told to call our stand-in, whatever its Makefile says, so we read that for the name. */
  private namedIn(cwd: string, name = ''): string[] {
    const text = ['GNUmakefile', 'makefile', 'Makefile']
      .map((each) => this.sandbox.files.read(`${cwd}/${each}`)?.toString('latin1'))
      .find(Boolean);
    return [name, /qemu-system-\w+/.exec(text?.replace(/#.*/g, '') ?? '')?.[0] ?? ''];
  }

  private installed(architecture: GuestArchitecture): string | undefined {
    const { PATH } = this.sandbox.env;
    return programsOf(architecture)
      .map((name) => findProgram(name, PATH))
      .find(Boolean);
  }

  /** The usual program for an architecture, unless another of its own is among the `named`. */
  private programFor(architecture: GuestArchitecture, named: string[] = []): string {
    const [usual, ...others] = programsOf(architecture);
    const other = others.find((each) => named.includes(each));
    const found = other ? findProgram(other, this.sandbox.env.PATH) : this.installed(architecture);
    if (found) return found;
    const need = other ? `this tree needs ${other}` : `--engine qemu needs ${usual}`;
    throw new EngineError(`${need}. Install ${architecture.qemuPackage}.`);
  }

  /** `flags` starts with the program. */
  private async boot(
    flags: string[],
    cwd: string,
    bootOptions: BootOptions,
    typist: Typist,
  ): Promise<BootResult> {
    const argv = [...flags];
    if (bootOptions.disks.kind === 'overlay') argv.push('-snapshot');
    const started = performance.now();
    const maxBytes = consoleLimit(bootOptions.budgetSeconds);
    let text = '';
    let complaint = '';
    let heardAt = started;
    let typedAt = 0;
    let ending: { kind: GuestEnding; detail: string } | undefined;
    let hungUp = false;

    const end = (kind: GuestEnding, detail: string) => {
      ending ??= { kind, detail };
      qemu.kill();
    };
    const qemu = this.sandbox.start({
      argv,
      cwd,
      // Told of exactly /tmp, QEMU keeps its overlays in /var/tmp instead.
      env: { TMPDIR: `${this.sandbox.tmp}/.` },
      stdin: 'pipe',
      signal: bootOptions.signal,
      onOutput: (stream, bytes) => {
        if (stream === 'stderr') complaint += bytes.toString();
        if (stream === 'stderr' || ending) return;
        [text, heardAt] = [text + bytes.toString('latin1'), performance.now()];
        typist.hear(text, bytes);
        if (text.length <= maxBytes) return;
        end('output-limit', `the guest printed more than ${maxBytes} bytes`);
      },
    });
    typist.start(
      (keys) => {
        typedAt = text.length;
        qemu.stdin!.write(keys);
      },
      () => {
        hungUp = true;
        qemu.kill();
      },
    );
    const poll = setInterval(() => {
      const now = performance.now();
      const panic = panicMessage(text.slice(Math.max(typedAt, text.length - 4096)));
      const boots = text.slice(typedAt).match(FIRMWARE)?.length ?? 0;
      if (panic && now - heardAt > PANIC_SILENCE_MS) end('panic', panic);
      else if (boots > 2) end('reset', 'the machine resets at every boot');
      else if (now - started > bootOptions.budgetSeconds * 1000) {
        end(
          'timeout',
          `the guest used up its ${+bootOptions.budgetSeconds.toFixed(2)} s under QEMU`,
        );
      }
    }, POLL_MS);
    const { status, limit } = await qemu.done.finally(() => clearInterval(poll));
    bootOptions.signal.throwIfAborted();

    const quit = text.endsWith(FAREWELL);
    if (limit) throw new EngineError(`QEMU ${limit.message}`);
    if (!ending && !hungUp && !quit && text === '' && status !== 0) {
      const cause = complaint.trim() || `QEMU exited with ${status}`;
      throw /Could not open '/.test(cause) ? new NoImageError(cause) : new EngineError(cause);
    }
    const record = create('GuestRecord', {
      flags: argv.slice(1),
      cpus: parseInt(argv[argv.lastIndexOf('-smp') + 1]) || 1,
      engineVersion: 'qemu',
      console: Buffer.from(quit ? text.slice(0, -FAREWELL.length) : text, 'latin1'),
      ending: ending?.kind ?? (quit || hungUp ? 'quit' : 'shutdown'),
      endingDetail: ending?.detail ?? '',
      resets: Math.max(0, (text.match(FIRMWARE)?.length ?? 0) - 1),
    });
    const seconds = (performance.now() - started) / 1000;
    return { record, seconds, status: ending ? 1 : status, hostDecided: true, cached: false };
  }
}

function programsOf({ qemuNames }: GuestArchitecture): string[] {
  return qemuNames.filter((name) => name.startsWith('qemu-system-'));
}

function dialogue(commands: string[]): Typist {
  const script: [awaited: RegExp, answer: string][] = [
    [/init: starting sh[\r\n]/g, ''],
    ...commands.map((command): [RegExp, string] => [/\$ /g, `${command}\r`]),
    [/\$ /g, QUIT_KEYS],
  ];
  let heard = 0;
  let type: (keys: string) => void;
  return {
    start: (given) => void (type = given),
    hear(all) {
      while (script.length > 0) {
        const [awaited, answer] = script[0];
        awaited.lastIndex = heard;
        if (!awaited.test(all)) return;
        heard = awaited.lastIndex;
        script.shift();
        if (answer) type(answer);
      }
    },
  };
}
