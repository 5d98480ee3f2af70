import t from 'tap';
import { Escapes, panicMessage, parseQemuFlags, qemuHelp } from '../../dist/agent/guest/index.js';

const parse = (line) => parseQemuFlags(line.split(' '));
const paths = ({ disks }) => disks.map((disk) => disk?.path ?? '-').join(' ');

t.test("the flags of xv6's Makefile give its two disks, CPUs and memory", async (t) => {
  const flags = parse(
    '-nographic -drive file=fs.img,index=1,media=disk,format=raw ' +
      '-drive file=xv6.img,index=0,media=disk,format=raw -smp 2 -m 512',
  );
  t.equal(paths(flags), 'xv6.img fs.img - -');
  t.match(flags, { cpus: 2, memoryMiB: 512, serial: 'mux', waitForGdb: false, gdb: undefined });
  t.ok(flags.disks[1].writeBack);
});

t.test('disks go where QEMU puts them', async (t) => {
  t.equal(paths(parse('-hdb fs.img xv6.img')), 'xv6.img fs.img - -');
  t.equal(paths(parse('-drive file=a -drive file=b,index=0 -drive file=c')), 'b a c -');
  t.equal(paths(parse('--hda a -drive file=b,,c,bus=1,unit=1')), 'a - - b,c');
});

t.test('-snapshot protects every disk, and snapshot=on one', async (t) => {
  const kept = (line) => parse(line).disks.flatMap((disk) => disk?.writeBack ?? []);
  t.same(kept('-hda a -snapshot -hdb b'), [false, false]);
  t.same(kept('-hda a -drive file=b,snapshot=on'), [true, false]);
});

t.test('each form of -smp and -m is read', async (t) => {
  const cpus = { 4: 4, '2,sockets=2': 2, 'cpus=3,cores=1': 3, 'sockets=2,cores=2': 4 };
  for (const [text, count] of Object.entries(cpus)) t.equal(parse(`a -smp ${text}`).cpus, count);
  const sizes = { 256: 256, '512M': 512, '2G': 2048, 'size=1g': 1024, '4096k': 4 };
  for (const [text, size] of Object.entries(sizes)) t.equal(parse(`a -m ${text}`).memoryMiB, size);
});

t.test('gdb is served on loopback unless a host is named', async (t) => {
  t.same(parse('a -S -gdb tcp::26000').gdb, { host: '127.0.0.1', port: 26000 });
  t.same(parse('a -S -s -p 26001').gdb, { host: '127.0.0.1', port: 26001 });
  t.same(parse('a -s').gdb, { host: '127.0.0.1', port: 1234 });
  t.same(parse('a -gdb tcp:[::1]:5').gdb, { host: '::1', port: 5 });
  t.match(qemuHelp(), /^-gdb /m, 'which is what the Makefile looks for');
});

t.test('cards are left out and named, and flags for the host alone are accepted', async (t) => {
  const missing = {
    '-soundhw ac97,pcspk': ['ac97', 'pcspk'],
    '-netdev user,id=n,hostfwd=udp::1-:2 -device e1000,netdev=n -object filter-dump,id=d': [
      'e1000',
    ],
    '-net user -net nic,model=rtl8139': ['rtl8139'],
    '-nic user': ['e1000'],
    '-serial mon:stdio -serial file:second': ['second serial port'],
    '-nic none -net none -d int -D log -no-shutdown -k en-us -pidfile p -action panic=none': [],
  };
  for (const [line, cards] of Object.entries(missing))
    t.same(parse(`a ${line}`).missing, cards, line);
  t.ok(parse('a -action reboot=shutdown').noReboot);
  t.equal(parse('a -serial chardev:c -chardev stdio,id=c,mux=on').serial, 'mux');
});

t.test('what cannot be honoured is an error that names the flag', async (t) => {
  const errors = {
    'a -kernel k': /-kernel is not supported/,
    'a -constructor': /-constructor is not supported/,
    'a -smp': /-smp needs N/,
    'a -smp 9': /-smp 9: .* from 1 to 8/,
    'a -m lots': /-m lots: expected a size/,
    'a -hda b': /position 0 already has a disk/,
    '-drive file=a,format=qcow2': /only format=raw/,
    '-drive file=a,if=virtio': /only if=ide/,
    'a -device virtio-blk-pci,drive=x': /only be given as an IDE -drive/,
    'a -machine q35': /only pc/,
    'a -S': /nothing listens/,
    '-hdb fs.img': /no disk to boot from/,
  };
  for (const [line, message] of Object.entries(errors)) t.throws(() => parse(line), message, line);
});

t.test('an escape may be split between two reads, and a doubled Ctrl-A is typed', async (t) => {
  const escapes = new Escapes();
  t.same(escapes.decode(Buffer.from('x\x01\x01x\x01')), [0x78, 1, 0x78]);
  t.same(escapes.decode(Buffer.from('xa')), ['quit', 0x61]);
});

t.test(
  'a panic is read off the console, also when two CPUs print through each other',
  async (t) => {
    t.equal(panicMessage('$ t\nlapicid 0: panic: trap\n 80105f 0 0'), 'panic: trap');
    t.match(panicMessage('ppaanniicc::  aaccqquuiirree\n'), /several CPUs/);
    t.equal(panicMessage('no need to panic\nplan: music: on\n$ '), undefined);
  },
);

const VIRT = '-machine virt -bios none -kernel kernel/kernel -m 128M -smp 3 -nographic';
const VIRTIO =
  '-drive file=fs.img,if=none,format=raw,id=x0 -device virtio-blk-device,drive=x0,bus=virtio-mmio-bus.0';
const virt = (text) => parseQemuFlags(text.split(' '));

t.test('-machine virt chooses RISC-V, whose kernel is never written', async (t) => {
  t.match(virt(`${VIRT} ${VIRTIO}`), {
    arch: 'riscv64',
    cpus: 3,
    modernVirtio: undefined,
    disks: [
      { path: 'kernel/kernel', writeBack: false },
      { path: 'fs.img', writeBack: true },
    ],
  });
  t.equal(virt(`${VIRT} -global virtio-mmio.force-legacy=false ${VIRTIO}`).modernVirtio, true);
  t.equal(virt('-machine pc xv6.img').arch, 'x86');
});

t.test('what the virt machine lacks is named, with the way round it', async (t) => {
  t.throws(() => virt(`${VIRT} -device e1000,netdev=net0,bus=pcie.0`), /no e1000.*--engine qemu/);
  t.throws(() => virt('-machine virt -kernel k'), /OpenSBI.*--engine qemu/);
  t.throws(() => virt('-machine virt -bios rustsbi.bin -kernel k'), /no SBI firmware/);
  t.throws(() => virt('-machine virt -bios none'), /no kernel/);
});
