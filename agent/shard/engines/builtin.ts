// Boots a script's guests on our emulator, inside the agent, where machines stay warm.
import { posix } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { messageOf, type NamedBlob } from '../../../protocol/index.js';
import { guestArchitecture } from '../../arch/index.js';
import { cacheKey, type Cache } from '../../cache/index.js';
import { configKey, exitStatus, guestConfig, guestRecord, imageDigest } from '../../guest/index.js';
import {
  Dialogue,
  missingWarning,
  parseQemuFlags,
  runDriven,
  WarmGuests,
} from '../../guest/index.js';
import { qemuHelp, VERSION_TEXT } from '../../guest/index.js';
import type { DiskWrites, Guest, GuestConfig, GuestOutcome, QemuFlags } from '../../guest/index.js';
import type { FileInfo, Sandbox } from '../../sandbox/index.js';
import { stampOf } from '../workspace/checkpoint.js';
import { EngineError, NoImageError } from './engine.js';
import type { BootResult, GuestEngine, Launch, BootOptions } from './engine.js';

const MAX_PROGRAM_BYTES = 64 << 20;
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

  delegate(argv: string[]): string[] | undefined {
    const { action } = parse(argv);
    // A Makefile may ask this at every run, and starting Node to answer would take 100 ms.
    if (action === 'run') return undefined;
    return ['printf', '%s', VERSION_TEXT + (action === 'help' ? qemuHelp() : '')];
  }

  prepare(argv: string[], cwd: string): Launch {
    const flags = parse(argv);
    const machine = guestConfig(flags, 0, (name) => {
      const path = posix.resolve(cwd, name);
      const image = this.read(path, this.sandbox.files.stat(path), () => true);
      if (!image) throw new NoImageError(`there is no disk image ${name}`);
      return image;
    });
    const blobs = new Map<string, Uint8Array>();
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
      this.sandbox.commandFiles.write(posix.resolve(cwd, name), image);
    } catch (cause) {
      // An error with a code is the host's.
      if ((cause as NodeJS.ErrnoException).code) throw cause;
      throw new NoImageError(`the guest wrote to ${name}, which is read-only`, { cause });
    }
  }

  /** The tree's linked programs, for whoever explains or debugs the guest. */
  private findPrograms(blobs: Map<string, Uint8Array>): NamedBlob[] {
    const hidden = ({ path }: FileInfo) => /(^|\/)(\.|tests-out$)/.test(path);
    let room = MAX_PROGRAM_BYTES;
    return this.sandbox.files.list(this.tree, hidden).flatMap((info) => {
      if (info.kind !== 'file' || !PROGRAM_NAME.test(info.path) || info.size > room) return [];
      const bytes = this.read(`${this.tree}/${info.path}`, info, isProgram);
      if (!bytes) return [];
      room -= bytes.length;
      blobs.set(imageDigest(bytes), bytes);
      return [{ name: info.path, digest: imageDigest(bytes) }];
    });
  }

  private read(path: string, info: FileInfo | undefined, wanted: (bytes: Buffer) => boolean) {
    const [name, stamp] = [`${wanted === isProgram} ${path}`, stampOf(info)];
    if (this.known.get(name)?.stamp !== stamp) {
      const bytes = this.sandbox.files.read(path);
      this.known.set(name, { stamp, bytes: bytes && wanted(bytes) ? bytes : undefined });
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

function isProgram(bytes: Buffer): boolean {
  const EXECUTABLE = 2;
  const { bits, machine } = guestArchitecture().elf;
  if (bytes.length < 52 || bytes.toString('latin1', 0, 4) !== '\x7fELF') return false;
  const [type, cpu] = [bytes.readUInt16LE(16), bytes.readUInt16LE(18)];
  return bytes[4] === bits / 32 && type === EXECUTABLE && cpu === machine;
}

function withWrites(image: Uint8Array, writes: DiskWrites): Uint8Array {
  const ends = writes.map(({ offset, bytes }) => offset + bytes.length);
  const copy = new Uint8Array(ends.reduce((a, b) => Math.max(a, b), image.length));
  copy.set(image);
  for (const { offset, bytes } of writes) copy.set(bytes, offset);
  return copy;
}
