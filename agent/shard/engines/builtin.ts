// Boots a script's guests on our emulator, inside the agent, where machines stay warm.
import { posix } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { withWrites } from '../../../emulator/disk-image.js';
import { messageOf, type NamedBlob } from '../../../protocol/index.js';
import { ARCHITECTURES } from '../../arch/index.js';
import { cacheKey, type Cache } from '../../cache/index.js';
import { configKey, exitStatus, guestConfig, guestRecord, imageDigest } from '../../guest/index.js';
import {
  Dialogue,
  missingWarning,
  parseQemuFlags,
  runDriven,
  WarmGuests,
} from '../../guest/index.js';
import { qemuHelp, qemuVersion } from '../../guest/index.js';
import type { Guest, GuestConfig, GuestOutcome, QemuFlags } from '../../guest/index.js';
import type { FileInfo, Sandbox } from '../../sandbox/index.js';
import { stampOf } from '../workspace/checkpoint.js';
import { EngineError, NoImageError } from './engine.js';
import type { BootResult, GuestEngine, Launch, BootOptions } from './engine.js';

const MAX_PROGRAM_BYTES = 64 << 20;
/** The tick of the coarsest file system's clock. */
const AT_REST_MS = 2000;
const PROGRAM_NAME = /(^|\/)([^./]+|[^/]+\.elf|bootblock\.o|initcode\.out)$/;

/** One for the whole process, so that a machine outlives the shard that booted it. */
export const warmGuests = new WarmGuests();

export class BuiltinEngine implements GuestEngine {
  /** Keeping a file's array keeps its digest too, and hashing an image costs as much as a case. */
  private readonly known = new Map<string, { stamp: string; bytes: Uint8Array | undefined }>();

  constructor(
    private readonly sandbox: Sandbox,
    private readonly tree: string,
    private readonly cache: Cache,
  ) {}

  delegate(argv: string[], name = ''): string[] | undefined {
    const { action } = parse(argv);
    // A Makefile may ask this at every run, and starting Node to answer would take 100 ms.
    if (action === 'run') return undefined;
    const arch = ARCHITECTURES.find(({ qemuNames }) => qemuNames.includes(name))?.name;
    return ['printf', '%s', qemuVersion(arch) + (action === 'help' ? qemuHelp(arch) : '')];
  }

  readAhead(): void {
    // A file that is being written could change again and keep its stamp.
    const isAtRest = ({ ctimeMs }: FileInfo) => ctimeMs < Date.now() - AT_REST_MS;
    this.findPrograms(new Map(), isAtRest);
    const path = `${this.tree}/fs.img`;
    const info = this.sandbox.files.stat(path);
    const image = info && isAtRest(info) && this.read(path, info, 'image');
    if (image) imageDigest(image);
  }

  prepare(argv: string[], cwd: string): Launch {
    const flags = parse(argv);
    const machine = guestConfig(flags, 0, (name) => {
      const path = posix.resolve(cwd, name);
      const image = this.read(path, this.sandbox.files.stat(path), 'image');
      if (!image) throw new NoImageError(`there is no disk image ${name}`);
      return image;
    });
    const blobs = new Map<string, Uint8Array>();
    for (const image of machine.disks) if (image) blobs.set(imageDigest(image), image);
    const programs = this.findPrograms(blobs);

    const configure = ({ seed, disks: policy }: BootOptions): GuestConfig => {
      const copies = policy.kind === 'overlay' ? policy.copies : undefined;
      const disks = machine.disks.map((image) => image && (copies?.get(image)?.() ?? image));
      return { ...machine, seed, disks };
    };
    const conclude = (
      outcome: GuestOutcome,
      { disks: policy }: BootOptions,
      cached: boolean,
    ): BootResult => {
      for (const [index, image] of outcome.config.disks.entries()) {
        if (!image) continue;
        blobs.set(imageDigest(image), image);
        const writes = outcome.diskWrites[index];
        const disk = flags.disks[index]!;
        if (!disk.writeBack || !writes?.length) continue;
        const written = () => withWrites(image, writes);
        if (policy.kind === 'overlay') policy.copies.set(machine.disks[index]!, written);
        else this.writeBack(cwd, disk.path, written());
      }
      const { seconds, hostDecided, cutShort, ending } = outcome;
      const record = guestRecord(outcome, argv, programs);
      const status = exitStatus(ending, flags.noReboot);
      return { record, seconds, hostDecided, cutShort, cached, status };
    };

    const underGdb = async (
      bootOptions: BootOptions,
      drive: (guest: Guest) => Promise<GuestOutcome>,
    ) => {
      const { runUnderGdb } = await import('./gdb-guest.js');
      const elfs = programs.map(({ name, digest }) => ({ name, bytes: blobs.get(digest)! }));
      return conclude(
        await runUnderGdb(configure(bootOptions), flags, elfs, bootOptions, drive),
        bootOptions,
        false,
      );
    };
    const { serial } = flags;

    return {
      blobs,
      lacking: missingWarning(flags),
      consoleFile:
        typeof serial === 'object' ? serial.file : { none: '/dev/null' }[serial as string],
      pidFile: flags.pidFile,
      control: async (bootOptions, drive) => {
        const { budgetSeconds, watch } = bootOptions;
        const outcome = await warmGuests.run(
          configure(bootOptions),
          { budgetSeconds },
          drive,
          watch,
        );
        return conclude(outcome, bootOptions, false);
      },
      converse: async (commands, bootOptions) => {
        const { budgetSeconds, cacheScope, signal, watch } = bootOptions;
        if (flags.gdb) {
          return underGdb(bootOptions, async (guest) => {
            const dialogue = new Dialogue(guest, { signal });
            await dialogue.stockGreeting();
            await dialogue.stockCommands(commands);
            return guest.outcome();
          });
        }
        const config = configure(bootOptions);
        const key =
          cacheScope &&
          cacheKey('guest', cacheScope, configKey(config), budgetSeconds, ...commands);
        const hit = key && this.cache.get(key);
        if (hit)
          return conclude({ ...(deserialize(hit) as GuestOutcome), config }, bootOptions, true);
        const outcome = await warmGuests.runCommand(
          config,
          commands,
          { budgetSeconds },
          { signal, watch },
        );
        if (key && !outcome.hostDecided && outcome.ending.kind !== 'unsupported') {
          this.cache.put(key, serialize({ ...outcome, config: undefined }));
        }
        return conclude(outcome, bootOptions, false);
      },
      attach: async (driver, bootOptions) => {
        const { budgetSeconds, signal, watch } = bootOptions;
        const console = { ...driver, signal, escapes: serial === 'mux' };
        if (flags.gdb) return underGdb(bootOptions, (guest) => runDriven(guest, console));
        const outcome = await warmGuests.runDriven(
          configure(bootOptions),
          console,
          { budgetSeconds },
          watch,
        );
        return conclude(outcome, bootOptions, false);
      },
    };
  }

  /** The flags are the submission's, so its guest may write only where its scripts may. */
  private writeBack(cwd: string, name: string, image: Uint8Array): void {
    try {
      this.sandbox.commandFiles.write(posix.resolve(cwd, name), image, { packed: true });
    } catch (cause) {
      // An error with a code is the host's.
      if ((cause as NodeJS.ErrnoException).code) throw cause;
      throw new NoImageError(`the guest wrote to ${name}, which is read-only`, { cause });
    }
  }

  /** The tree's linked programs, for whoever explains or debugs the guest. */
  private findPrograms(
    blobs: Map<string, Uint8Array>,
    isWanted: (info: FileInfo) => boolean = () => true,
  ): NamedBlob[] {
    const hidden = ({ path }: FileInfo) => /(^|\/)(\.|tests-out$)/.test(path);
    let room = MAX_PROGRAM_BYTES;
    return this.sandbox.files.list(this.tree, hidden).flatMap((info) => {
      if (info.kind !== 'file' || !PROGRAM_NAME.test(info.path) || info.size > room) return [];
      if (!isWanted(info)) return [];
      const bytes = this.read(`${this.tree}/${info.path}`, info, 'program');
      if (!bytes) return [];
      room -= bytes.length;
      blobs.set(imageDigest(bytes), bytes);
      return [{ name: info.path, digest: imageDigest(bytes) }];
    });
  }

  private read(path: string, info: FileInfo | undefined, kind: 'image' | 'program') {
    const [name, stamp] = [`${kind} ${path}`, stampOf(info)];
    if (this.known.get(name)?.stamp !== stamp) {
      const { files } = this.sandbox;
      const bytes = kind === 'image' ? files.readImage(path) : asProgram(files.read(path));
      this.known.set(name, { stamp, bytes });
    }
    return this.known.get(name)!.bytes;
  }
}

function parse(argv: string[]): QemuFlags {
  try {
    return parseQemuFlags(argv);
  } catch (error) {
    throw new EngineError(messageOf(error));
  }
}

function asProgram(bytes: Buffer | undefined): Buffer | undefined {
  const EXECUTABLE = 2;
  if (!bytes || bytes.length < 52 || bytes.toString('latin1', 0, 4) !== '\x7fELF') return undefined;
  const isGuests = ARCHITECTURES.some(
    ({ elf }) => bytes[4] === elf.bits / 32 && bytes.readUInt16LE(18) === elf.machine,
  );
  return isGuests && bytes.readUInt16LE(16) === EXECUTABLE ? bytes : undefined;
}
