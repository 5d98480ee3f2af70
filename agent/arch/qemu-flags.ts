// QEMU's flags that every machine has, as far as xv6's scripts use them. A flag that would change what
// the guest sees and that we cannot honour is an error, never ignored. The exception is a card that
// a kernel can boot without: it is left out, and named in `missing`.

import { FarmError } from '../../protocol/index.js';
import { parseOptionList } from './option-list.js';

export interface DiskFlag {
  /** As given: relative to the folder where QEMU was started. */
  path: string;
  /** False with `-snapshot` or `snapshot=on`: the guest's writes are thrown away. */
  writeBack: boolean;
}

export interface QemuFlags {
  action: 'run' | 'help' | 'version';
  /** The architecture's name. */
  arch: string;
  cpus: number;
  memoryMiB: number;
  /** By position on the machine's buses. */
  disks: (DiskFlag | undefined)[];
  /** `mux` is stdio with the Ctrl-A escapes. */
  serial: 'mux' | 'stdio' | 'none' | { file: string };
  noReboot: boolean;
  /** `-S`: do not start before gdb says so. */
  waitForGdb: boolean;
  gdb?: { host: string; port: number };
  /** The port of `-device isa-debug-exit`. */
  debugExitPort?: number;
  /** virtio's version 2, and not its legacy form. */
  modernVirtio?: boolean;
  seed?: number;
  pidFile?: string;
  /** The cards and ports that were asked for, and that the machine lacks. */
  missing: string[];
}

const MAX_CPUS = 8;
const LOOPBACK = '127.0.0.1';

export interface FlagParse extends QemuFlags {
  snapshot: boolean;
  unplaced: DiskFlag[];
  noFirmware?: boolean;
  serialGiven: boolean;
  monitorGiven: boolean;
  /** What each `-chardev` is, as `-serial` would spell it, by id. */
  chardevs: Map<string, string>;
  /** The first `-serial`, if it names a `-chardev`, which may come later. */
  serialChardev?: string;
}

export interface Flag {
  /** The placeholder of its value in the help, if it takes one. */
  value?: string;
  help: string;
  apply(parse: FlagParse, value: string): void;
}

export function wholeNumber(text: string, what: string, least: number, most: number): number {
  const value = /^(\d+|0x[\da-f]+)$/i.test(text) ? Number(text) : NaN;
  if (value >= least && value <= most) return value;
  throw new FarmError(`${what} must be a number from ${least} to ${most}`);
}

function smp(parse: FlagParse, value: string): void {
  const levels = ['sockets', 'dies', 'clusters', 'cores', 'threads'];
  const options = parseOptionList(value, ['cpus', 'maxcpus', ...levels], 'cpus');
  const product = levels.reduce(
    (count, level) => count * wholeNumber(options[level] ?? '1', level, 1, MAX_CPUS),
    1,
  );
  parse.cpus = wholeNumber(options.cpus ?? String(product), 'the count of CPUs', 1, MAX_CPUS);
}

function memory(parse: FlagParse, value: string): void {
  const { size } = parseOptionList(value, ['size'], 'size');
  const match = /^(\d+(?:\.\d+)?)([kmg]?)b?$/i.exec(size ?? '');
  if (!match) throw new FarmError('expected a size such as 512, 512M or 2G');
  const unit = { k: 1 / 1024, g: 1024 }[match[2].toLowerCase()] ?? 1;
  parse.memoryMiB = Math.ceil(Number(match[1]) * unit);
  if (parse.memoryMiB < 2) throw new FarmError('a guest needs at least 2 MiB');
}

function serial(parse: FlagParse, value: string): void {
  if (parse.serialGiven && /stdio$/.test(value))
    throw new FarmError('the machine has one serial port');
  if (parse.serialGiven) return noteMissing(parse, 'second serial port');
  parse.serialGiven = true;
  if (value.startsWith('chardev:')) parse.serialChardev = value.slice('chardev:'.length);
  else parse.serial = serialOf(value);
}

export function serialOf(value: string): QemuFlags['serial'] {
  if (value === 'mon:stdio') return 'mux';
  if (value === 'stdio') return 'stdio';
  if (value === 'null' || value === 'none') return 'none';
  if (/^file:./.test(value)) return { file: value.slice('file:'.length) };
  throw new FarmError('expected mon:stdio, stdio, file:PATH, null or none');
}

function chardev(parse: FlagParse, value: string): void {
  const options = parseOptionList(value, 'any', 'backend');
  const { backend = '', id = '', mux, path = '' } = options;
  const stdio = mux === 'on' ? 'mon:stdio' : 'stdio';
  parse.chardevs.set(id, { stdio, file: `file:${path}` }[backend] ?? backend);
}

export function noteMissing(parse: FlagParse, what: string): void {
  if (!parse.missing.includes(what)) parse.missing.push(what);
}

/** `-net nic` and `-nic` add a card. Any other `-net` is the host's end of one. */
function network(isCard: RegExp): Flag {
  const apply = (parse: FlagParse, value: string) => {
    const { model = 'e1000' } = parseOptionList(value, 'any', 'type');
    if (isCard.test(value)) noteMissing(parse, model);
  };
  return { value: 'OPTIONS', help: 'a network card is left out, with a warning', apply };
}

function sound(parse: FlagParse, value: string): void {
  for (const card of value.split(',')) noteMissing(parse, card);
}

function action(parse: FlagParse, value: string): void {
  const { reboot } = parseOptionList(value, ['reboot', 'shutdown', 'panic', 'watchdog']);
  if (reboot) parse.noReboot = reboot === 'shutdown';
}

function gdb(parse: FlagParse, value: string): void {
  const match = /^tcp:(.*):(\d+)(,.*)?$/.exec(value);
  if (!match) throw new FarmError('expected tcp:[HOST]:PORT');
  const host = match[1].replace(/^\[(.*)\]$/, '$1') || LOOPBACK;
  parse.gdb = { host, port: wholeNumber(match[2], 'the port', 0, 65535) };
}

/** A flag that changes nothing here, as long as its value asks for what we do anyway. */
export function harmless(value: string, allowed: RegExp, help: string): Flag {
  const apply = (_: FlagParse, given: string) => {
    if (!allowed.test(given)) throw new FarmError(help);
  };
  return { value, help, apply };
}

function withoutEffect(value: string | undefined, names: string): Record<string, Flag> {
  const flag = { value, help: 'has no effect', apply: () => {} };
  return Object.fromEntries(names.split(' ').map((name) => [name, flag]));
}

function absent(what: string): Flag {
  const apply = (parse: FlagParse, value: string) => {
    if (!/^(none|null)$/.test(value)) noteMissing(parse, what);
  };
  return { value: 'OPTIONS', help: `a ${what} is left out, with a warning`, apply };
}

export const SHARED_FLAGS: Record<string, Flag> = {
  help: { help: 'print this text', apply: (parse) => (parse.action = 'help') },
  version: { help: 'print the version', apply: (parse) => (parse.action = 'version') },
  snapshot: { help: 'never write to the images', apply: (parse) => (parse.snapshot = true) },
  smp: { value: 'N[,sockets=N]', help: `1 to ${MAX_CPUS} CPUs, all of which start`, apply: smp },
  m: { value: 'SIZE', help: 'memory, in MiB unless it ends in G', apply: memory },
  nographic: { help: 'the serial console is on stdio (it always is)', apply: () => {} },
  serial: { value: 'WHERE', help: 'mon:stdio, stdio, file:PATH, null or none', apply: serial },
  monitor: {
    value: 'none',
    help: 'there is no monitor; gdb has `monitor help`',
    apply(parse, value) {
      if (/stdio$/.test(value)) throw new FarmError(this.help);
      if (!/^(none|null|\/dev\/null)$/.test(value)) noteMissing(parse, 'QEMU monitor');
      parse.monitorGiven = true;
    },
  },
  'no-reboot': { help: 'exit on a reset', apply: (parse) => (parse.noReboot = true) },
  gdb: { value: 'tcp:[HOST]:PORT', help: 'listen for gdb, by default on loopback', apply: gdb },
  s: {
    help: 'listen for gdb on port 1234',
    apply: (p) => (p.gdb ??= { host: LOOPBACK, port: 1234 }),
  },
  p: { value: 'PORT', help: 'the port for -s', apply: (parse, port) => gdb(parse, `tcp::${port}`) },
  S: { help: 'wait for gdb before the first instruction', apply: (p) => (p.waitForGdb = true) },
  pidfile: { value: 'FILE', help: 'gets the process id', apply: (p, file) => (p.pidFile = file) },
  chardev: { value: 'KIND,id=ID', help: 'stdio, file or null, for -serial', apply: chardev },
  action: { value: 'reboot=shutdown', help: 'as -no-reboot; others have no effect', apply: action },
  seed: {
    value: 'N',
    help: 'the schedule of CPUs, timer and disk',
    apply: (parse, value) => (parse.seed = wholeNumber(value, 'the seed', 0, 2 ** 32 - 1)),
  },
  display: harmless('TYPE', /./, 'no window is opened'),
  vga: harmless('TYPE', /./, 'the screen is CGA text'),
  name: harmless('NAME', /./, 'has no effect'),
  rtc: harmless('OPTIONS', /./, 'the clock always starts at the same date'),
  icount: harmless('OPTIONS', /./, 'time is always the instruction count'),
  accel: harmless('NAME', /./, 'has no effect'),
  'enable-kvm': { help: 'has no effect', apply: () => {} },
  nodefaults: { help: 'has no effect', apply: () => {} },
  net: network(/^nic\b/),
  nic: network(/^(?!none$)/),
  soundhw: { value: 'CARDS', help: 'sound cards are left out, with a warning', apply: sound },
  audio: absent('sound card'),
  usbdevice: absent('USB device'),
  watchdog: absent('watchdog'),
  debugcon: absent('debug console'),
  parallel: absent('parallel port'),
  ...withoutEffect('OPTIONS', 'netdev object audiodev global mon msg overcommit sandbox'),
  ...withoutEffect('OPTIONS', 'redir k uuid smbios d dfilter trace watchdog-action vnc'),
  ...withoutEffect('FILE', 'D L'),
  ...withoutEffect(undefined, 'no-shutdown no-acpi no-hpet no-kvm no-user-config no-fd-bootchk'),
  ...withoutEffect(undefined, 'usb localtime singlestep full-screen no-quit show-cursor sdl'),
};
