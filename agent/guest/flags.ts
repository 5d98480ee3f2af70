// Reads QEMU's command line for one architecture, and answers `-help` and `-version`.

import { FarmError } from '../../protocol/index.js';
import { architectureOfFlags, guestArchitecture, type GuestArchitecture } from '../arch/index.js';
import { SHARED_FLAGS, serialOf, type FlagParse, type QemuFlags } from '../arch/qemu-flags.js';

export type { DiskFlag, QemuFlags } from '../arch/qemu-flags.js';

const ALIASES: Record<string, string> = { h: 'help', M: 'machine' };

/** An architecture's own flags come first, and win over shared ones of the same name. */
const flagsOf = ({ qemuFlags }: GuestArchitecture) => ({
  ...qemuFlags,
  ...SHARED_FLAGS,
  ...qemuFlags,
});

/** Throws a FarmError that names the flag at fault. */
export function parseQemuFlags(
  args: readonly string[],
  architecture = architectureOfFlags(args),
): QemuFlags {
  const known = flagsOf(architecture);
  const parse: FlagParse = {
    action: 'run',
    arch: architecture.name,
    cpus: 1,
    memoryMiB: 128,
    disks: [],
    serial: 'mux',
    noReboot: false,
    waitForGdb: false,
    snapshot: false,
    unplaced: [],
    serialGiven: false,
    monitorGiven: false,
    missing: [],
    chardevs: new Map(),
  };
  for (let i = 0; i < args.length && parse.action === 'run'; i++) {
    const bare = !args[i].startsWith('-');
    const given = bare ? 'hda' : args[i].replace(/^--?/, '');
    const name = Object.hasOwn(ALIASES, given) ? ALIASES[given] : given;
    if (!Object.hasOwn(known, name)) {
      throw new FarmError(`the QEMU flag ${args[i]} is not supported. See xv6farm qemu -help.`);
    }
    const flag = known[name];
    const value = bare ? args[i] : flag.value ? args[++i] : '';
    if (value === undefined) throw new FarmError(`the QEMU flag -${given} needs ${flag.value}.`);
    try {
      flag.apply(parse, value);
    } catch (cause) {
      if (!(cause instanceof FarmError)) throw cause;
      throw new FarmError(`-${given} ${value}: ${cause.message}.`);
    }
  }
  return finish(parse, architecture);
}

function finish(parse: FlagParse, architecture: GuestArchitecture): QemuFlags {
  const { snapshot, serialGiven, monitorGiven, chardevs, serialChardev, ...flags } = parse;
  if (flags.action !== 'run') return flags;
  if (serialChardev !== undefined) {
    const backend = chardevs.get(serialChardev) ?? '';
    if (!/^((mon:)?stdio$|null$|file:.)/.test(backend)) {
      throw new FarmError(
        `-serial chardev:${serialChardev} needs a -chardev of stdio, file or null.`,
      );
    }
    flags.serial = serialOf(backend);
  }
  architecture.finishFlags(parse);
  if (flags.waitForGdb && !flags.gdb) {
    throw new FarmError('-S waits for gdb, but nothing listens for it. Add -gdb tcp::PORT.');
  }
  if (snapshot) flags.disks = flags.disks.map((disk) => disk && { ...disk, writeBack: false });
  if (monitorGiven && !serialGiven) flags.serial = 'stdio';
  return flags;
}

/** The warning for `missing`, if there is anything to warn of. */
export function missingWarning({ missing }: QemuFlags): string | undefined {
  if (missing.length === 0) return undefined;
  const names = missing.join(' and no ');
  return `the emulator has no ${names}, which QEMU's flags ask for; the guest runs without`;
}

/** xv6's Makefile looks here for a line that starts with `-gdb`, so flags are not indented. */
export function qemuHelp(arch?: string): string {
  const lines = Object.entries(flagsOf(guestArchitecture(arch))).map(
    ([name, { value, help }]) => `${`-${name} ${value ?? ''}`.padEnd(30)}${help}\n`,
  );
  return `usage: xv6farm qemu [flags] [IMAGE]\n\n${lines.join('')}\n-machine virt gives RISC-V, and its own -help. Ctrl-A X quits.\n`;
}

/** Scripts take the number after `version` for QEMU's: it names the release that we stand in for. */
export function qemuVersion(arch?: string): string {
  const { engineVersion } = guestArchitecture(arch);
  return `QEMU emulator version 7.2.0 (xv6farm, engine ${engineVersion})\n`;
}
