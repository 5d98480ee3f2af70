// QEMU's command line, as far as xv6 Makefiles and drivers use it. A flag that would change what
// the guest sees and that we cannot honour is an error, never ignored. The exception is a card that
// a kernel can boot without: it is left out, and named in `missing`.

import { parseOptionList } from '../arch/option-list.js';

export interface DiskFlag {
  /** As given: relative to the folder where QEMU was started. */
  path: string;
  /** False with `-snapshot` or `snapshot=on`: the guest's writes are thrown away. */
  writeBack: boolean;
}

export interface QemuFlags {
  action: 'run' | 'help' | 'version';
  cpus: number;
  memoryMiB: number;
  /** By IDE position, 0 to 3. */
  disks: (DiskFlag | undefined)[];
  /** `mux` is stdio with the Ctrl-A escapes. */
  serial: 'mux' | 'stdio' | 'none' | { file: string };
  noReboot: boolean;
  /** `-S`: do not start before gdb says so. */
  waitForGdb: boolean;
  gdb?: { host: string; port: number };
  /** The port of `-device isa-debug-exit`. */
  debugExitPort?: number;
  seed?: number;
  pidFile?: string;
  /** The cards and ports that were asked for, and that the machine lacks. */
  missing: string[];
}

const MAX_CPUS = 8;
const IDE_POSITIONS = 4;
const LOOPBACK = '127.0.0.1';

interface Parse extends QemuFlags {
  snapshot: boolean;
  unplaced: DiskFlag[];
  serialGiven: boolean;
  monitorGiven: boolean;
  /** What each `-chardev` is, as `-serial` would spell it, by id. */
  chardevs: Map<string, string>;
  /** The first `-serial`, if it names a `-chardev`, which may come later. */
  serialChardev?: string;
}

interface Flag {
  /** The placeholder of its value in the help, if it takes one. */
  value?: string;
  help: string;
  apply(parse: Parse, value: string): void;
}

function wholeNumber(text: string, what: string, least: number, most: number): number {
  const value = /^(\d+|0x[\da-f]+)$/i.test(text) ? Number(text) : NaN;
  if (value >= least && value <= most) return value;
  throw new Error(`${what} must be a number from ${least} to ${most}`);
}

function place(parse: Parse, index: number, disk: DiskFlag): void {
  if (parse.disks[index]) throw new Error(`IDE position ${index} already has a disk`);
  parse.disks[index] = disk;
}

function drive(parse: Parse, value: string): void {
  const known = 'file index bus unit media format if snapshot readonly id cache aio file.locking';
  const options = parseOptionList(value, known.split(' '));
  const only = (key: string, allowed: string) => {
    if ((options[key] ?? allowed) !== allowed)
      throw new Error(`only ${key}=${allowed} is emulated`);
  };
  only('media', 'disk');
  only('format', 'raw');
  only('if', 'ide');
  if (!options.file) throw new Error('file=IMAGE is missing');
  const writeBack = options.snapshot !== 'on' && options.readonly !== 'on';
  const disk = { path: options.file, writeBack };
  if (options.index !== undefined) {
    place(parse, wholeNumber(options.index, 'index', 0, IDE_POSITIONS - 1), disk);
  } else if (options.bus !== undefined || options.unit !== undefined) {
    const [bus, unit] = ['bus', 'unit'].map((key) => wholeNumber(options[key] ?? '0', key, 0, 1));
    place(parse, bus * 2 + unit, disk);
  } else {
    parse.unplaced.push(disk);
  }
}

function smp(parse: Parse, value: string): void {
  const levels = ['sockets', 'dies', 'clusters', 'cores', 'threads'];
  const options = parseOptionList(value, ['cpus', 'maxcpus', ...levels], 'cpus');
  const product = levels.reduce(
    (count, level) => count * wholeNumber(options[level] ?? '1', level, 1, MAX_CPUS),
    1,
  );
  parse.cpus = wholeNumber(options.cpus ?? String(product), 'the count of CPUs', 1, MAX_CPUS);
}

function memory(parse: Parse, value: string): void {
  const { size } = parseOptionList(value, ['size'], 'size');
  const match = /^(\d+(?:\.\d+)?)([kmg]?)b?$/i.exec(size ?? '');
  if (!match) throw new Error('expected a size such as 512, 512M or 2G');
  const unit = { k: 1 / 1024, g: 1024 }[match[2].toLowerCase()] ?? 1;
  parse.memoryMiB = Math.ceil(Number(match[1]) * unit);
  if (parse.memoryMiB < 2) throw new Error('a guest needs at least 2 MiB');
}

function serial(parse: Parse, value: string): void {
  if (parse.serialGiven && /stdio$/.test(value)) throw new Error('the machine has one serial port');
  if (parse.serialGiven) return lacks(parse, 'second serial port');
  parse.serialGiven = true;
  if (value.startsWith('chardev:')) parse.serialChardev = value.slice('chardev:'.length);
  else parse.serial = serialOf(value);
}

function serialOf(value: string): QemuFlags['serial'] {
  if (value === 'mon:stdio') return 'mux';
  if (value === 'stdio') return 'stdio';
  if (value === 'null' || value === 'none') return 'none';
  if (/^file:./.test(value)) return { file: value.slice('file:'.length) };
  throw new Error('expected mon:stdio, stdio, file:PATH, null or none');
}

function chardev(parse: Parse, value: string): void {
  const options = parseOptionList(value, 'any', 'backend');
  const { backend = '', id = '', mux, path = '' } = options;
  const stdio = mux === 'on' ? 'mon:stdio' : 'stdio';
  parse.chardevs.set(id, { stdio, file: `file:${path}` }[backend] ?? backend);
}

function lacks(parse: Parse, what: string): void {
  if (!parse.missing.includes(what)) parse.missing.push(what);
}

/** `-net nic` and `-nic` add a card. Any other `-net` is the host's end of one. */
function network(isCard: RegExp): Flag {
  const apply = (parse: Parse, value: string) => {
    const { model = 'e1000' } = parseOptionList(value, 'any', 'type');
    if (isCard.test(value)) lacks(parse, model);
  };
  return { value: 'OPTIONS', help: 'a network card is left out, with a warning', apply };
}

function sound(parse: Parse, value: string): void {
  for (const card of value.split(',')) lacks(parse, card);
}

function action(parse: Parse, value: string): void {
  const { reboot } = parseOptionList(value, ['reboot', 'shutdown', 'panic', 'watchdog']);
  if (reboot) parse.noReboot = reboot === 'shutdown';
}

function gdb(parse: Parse, value: string): void {
  const match = /^tcp:(.*):(\d+)(,.*)?$/.exec(value);
  if (!match) throw new Error('expected tcp:[HOST]:PORT');
  const host = match[1].replace(/^\[(.*)\]$/, '$1') || LOOPBACK;
  parse.gdb = { host, port: wholeNumber(match[2], 'the port', 0, 65535) };
}

function device(parse: Parse, value: string): void {
  const { driver = '', drive } = parseOptionList(value, 'any', 'driver');
  if (drive) throw new Error('a disk can only be given as an IDE -drive');
  if (driver !== 'isa-debug-exit') return lacks(parse, driver);
  const { iobase } = parseOptionList(value, ['driver', 'iobase', 'iosize', 'id'], 'driver');
  parse.debugExitPort = wholeNumber(iobase ?? '0x501', 'iobase', 0, 0xffff);
}

/** A flag that changes nothing here, as long as its value asks for what we do anyway. */
function harmless(value: string, allowed: RegExp, help: string): Flag {
  const apply = (_: Parse, given: string) => {
    if (!allowed.test(given)) throw new Error(help);
  };
  return { value, help, apply };
}

function withoutEffect(value: string | undefined, names: string): Record<string, Flag> {
  const flag = { value, help: 'has no effect', apply: () => {} };
  return Object.fromEntries(names.split(' ').map((name) => [name, flag]));
}

function absent(what: string): Flag {
  const apply = (parse: Parse, value: string) => {
    if (!/^(none|null)$/.test(value)) lacks(parse, what);
  };
  return { value: 'OPTIONS', help: `a ${what} is left out, with a warning`, apply };
}

const hardDisk = (index: number): Flag => ({
  value: 'IMAGE',
  help: `the disk at IDE position ${index}`,
  apply: (parse, path) => place(parse, index, { path, writeBack: true }),
});

const FLAGS: Record<string, Flag> = {
  help: { help: 'print this text', apply: (parse) => (parse.action = 'help') },
  version: { help: 'print the version', apply: (parse) => (parse.action = 'version') },
  drive: { value: 'file=IMAGE[,index=N]', help: 'a raw IDE disk', apply: drive },
  hda: hardDisk(0),
  hdb: hardDisk(1),
  hdc: hardDisk(2),
  hdd: hardDisk(3),
  snapshot: { help: 'never write to the images', apply: (parse) => (parse.snapshot = true) },
  smp: { value: 'N[,sockets=N]', help: `1 to ${MAX_CPUS} CPUs, all of which start`, apply: smp },
  m: { value: 'SIZE', help: 'memory, in MiB unless it ends in G', apply: memory },
  nographic: { help: 'the serial console is on stdio (it always is)', apply: () => {} },
  serial: { value: 'WHERE', help: 'mon:stdio, stdio, file:PATH, null or none', apply: serial },
  monitor: {
    value: 'none',
    help: 'there is no monitor; gdb has `monitor help`',
    apply(parse, value) {
      if (/stdio$/.test(value)) throw new Error(this.help);
      if (!/^(none|null|\/dev\/null)$/.test(value)) lacks(parse, 'QEMU monitor');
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
  device: {
    value: 'NAME[,OPTIONS]',
    help: 'isa-debug-exit ends the guest; any card is left out, with a warning',
    apply: device,
  },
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
  machine: harmless(
    'pc',
    /^((type=)?pc(-i440fx[\d.-]*)?|accel=[\w:]+)(,|$)/,
    'only pc is emulated',
  ),
  cpu: harmless('qemu32', /^(qemu32|qemu64|pentium[23]?|486|max)$/, 'the CPU is an i686'),
  boot: harmless('c', /^(order=)?c(,|$)/, 'only the first hard disk can boot'),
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

const ALIASES: Record<string, string> = { h: 'help', M: 'machine' };

/** Throws an Error that names the flag at fault. */
export function parseQemuFlags(args: readonly string[]): QemuFlags {
  const parse: Parse = {
    action: 'run',
    cpus: 1,
    memoryMiB: 128,
    disks: new Array<DiskFlag | undefined>(IDE_POSITIONS).fill(undefined),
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
    if (!Object.hasOwn(FLAGS, name)) {
      throw new Error(`the QEMU flag ${args[i]} is not supported. See xv6farm qemu -help.`);
    }
    const flag = FLAGS[name];
    const value = bare ? args[i] : flag.value ? args[++i] : '';
    if (value === undefined) throw new Error(`the QEMU flag -${given} needs ${flag.value}.`);
    try {
      flag.apply(parse, value);
    } catch (cause) {
      throw new Error(`-${given} ${value}: ${(cause as Error).message}.`, { cause });
    }
  }
  return finish(parse);
}

function finish(parse: Parse): QemuFlags {
  const { snapshot, unplaced, serialGiven, monitorGiven, chardevs, serialChardev, ...flags } =
    parse;
  if (flags.action !== 'run') return flags;
  if (serialChardev !== undefined) {
    const backend = chardevs.get(serialChardev) ?? '';
    if (!/^((mon:)?stdio$|null$|file:.)/.test(backend)) {
      throw new Error(`-serial chardev:${serialChardev} needs a -chardev of stdio, file or null.`);
    }
    flags.serial = serialOf(backend);
  }
  for (const disk of unplaced) {
    const free = flags.disks.indexOf(undefined);
    if (free < 0) throw new Error(`${disk.path}: all ${IDE_POSITIONS} IDE positions are taken.`);
    flags.disks[free] = disk;
  }
  if (!flags.disks[0]) {
    throw new Error('there is no disk to boot from. Give -drive file=xv6.img,index=0.');
  }
  if (flags.waitForGdb && !flags.gdb) {
    throw new Error('-S waits for gdb, but nothing listens for it. Add -gdb tcp::PORT.');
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
export function qemuHelp(): string {
  const lines = Object.entries(FLAGS).map(
    ([name, { value, help }]) => `${`-${name} ${value ?? ''}`.padEnd(30)}${help}\n`,
  );
  return `usage: xv6farm qemu [flags] [IMAGE]\n\n${lines.join('')}\nCtrl-A X quits.\n`;
}

/** Scripts take the number after `version` for QEMU's: it names the release that we stand in for. */
export function qemuVersion(engineVersion: string): string {
  return `QEMU emulator version 7.2.0 (xv6farm, engine ${engineVersion})\n`;
}
