// Guests that a case starts with -gdb, with their console elsewhere, or with cards that we lack.
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { referenceTree } from '../fixtures/reference-tree.js';
import { allPass, cases, quickTree, runSuite, writeFiles } from '../fixtures/run-suite.js';

t.setTimeout(600_000);

const QEMU = 'qemu-system-i386 -nographic -m 256 -smp 2 -hda src/xv6.ready -hdb src/fs.ready';
const PRE = { 'tests/pre': 'make -s -C src' };

// A driver in the manner of a grading library: make on pipes, a client that acknowledges nothing
// and only ever continues, a line typed at each prompt, and SIGTERM at the end.
const DRIVER = String.raw`
use IPC::Open2; use IO::Socket::INET; use IO::Select;
my ($flags, $break, @lines) = @ARGV;
my $pid = open2(my $out, my $in, qw(make -s -C src qemu-flagged), "FLAGS=$flags");
my ($gdb, $seen, $told);
sub packet { syswrite $gdb, sprintf('$%s#%02x', $_[0], unpack('%8C*', $_[0])) }
if ($flags =~ /-S/) {
  select undef, undef, undef, 0.02 until $gdb = IO::Socket::INET->new('127.0.0.1:26000');
  packet("Z1,$break,1") if $break;
  packet('c');
}
my $ready = IO::Select->new($out, $gdb || ());
READ: while (1) {
  for my $from ($ready->can_read) {
    sysread($from, my $bytes, 4096) or last READ;
    if ($from != $out) { ($told .= $bytes) =~ /\$T05/ or next; print "OUT stopped\n"; last READ }
    print $bytes;
    next if ($seen .= $bytes) !~ s/.*\$ //s;
    last READ if !@lines;
    syswrite $in, shift(@lines) . "\n";
  }
}
kill TERM => $pid;
1 while sysread $out, my $rest, 4096;
`;

function course(...list) {
  const tree = quickTree('src');
  tree['src/Makefile'] +=
    `qemu-flagged: all\n\t$(QEMU) -nographic -m 256 -smp 2 $(DISKS) $(FLAGS)\n`;
  const kernel = fs.readFileSync(join(referenceTree(), 'kernel'));
  return writeFiles({
    ...tree,
    ...PRE,
    'tests/drive.pl': DRIVER,
    'src/image': kernel,
    ...cases(...list),
  });
}
const drive = (flags, at, line) =>
  `perl tests/drive.pl '${flags}' "${at}" '${line}' 2>&- | grep -o '^OUT.*\\|OUT stopped'`;
const addressOf = (name) => `$(nm src/image | awk '$3 == "${name}" { print $1 }')`;

t.test('a guest under -gdb has the seed and takes the steps of any other', async (t) => {
  const flags = ['', '-s', '-S -gdb tcp::26000'];
  const home = course(...flags.map((each) => [drive(each, '', 'echo OUT'), 'OUT\n']));
  const steps = [];
  for (const seed of [0, 5]) {
    const run = await runSuite(home, 'confined', { seed });
    allPass(t, run);
    const [plain, ...others] = run.results.map(({ guests: [guest] }) => guest);
    for (const guest of others) {
      t.same([guest.seed, guest.input, guest.steps], [seed, plain.input, plain.steps]);
    }
    steps.push(plain.steps);
  }
  t.not(steps[0], steps[1]);
});

t.test("the script's own client stops at its breakpoint, and so does real gdb", async (t) => {
  const commands = ['target remote 127.0.0.1:26000', 'break sys_exec', 'continue', 'kill'];
  const gdb = `gdb -nx -batch src/image ${commands.map((each) => `-ex '${each}'`).join(' ')}`;
  const home = course(
    [drive('-S -gdb tcp::26000', addressOf('sys_mkdir'), 'mkdir d'), 'OUT stopped\n'],
    [
      `${QEMU} -snapshot -S -gdb tcp::26000 >/dev/null & ${gdb} 2>&1 | grep -c 'Breakpoint 1,'; wait`,
      '1\n',
    ],
    [
      `${QEMU} -snapshot -gdb tcp:0.0.0.0:26000 >log & until grep -qs '^\\$' log; do sleep 0.05; done;
       awk '$4 == "0A" { print $2 }' /proc/net/tcp;
       gdb -nx -batch -ex 'target remote 127.0.0.1:26000' -ex 'p $cs' -ex kill 2>&1 | grep '^\\$1'; wait`,
      '0100007F:6590\n$1 = 8\n',
    ],
  );
  allPass(t, await runSuite(home, 'confined'));
});

t.test(
  "a driver that waits for make's cue on stderr gets it, once, on either engine",
  async (t) => {
    const connect = `perl -MIO::Socket::INET -e '
    select undef, undef, undef, 0.02 until $gdb = IO::Socket::INET->new("127.0.0.1:26000");
    syswrite $gdb, q($k#6b); 1 while sysread $gdb, $_, 99'`;
    const run = `make -s -C src qemu-gdb 2>&1 | { read -r cue; echo $cue; ${connect}; grep -c Now; true; }`;
    const home = writeFiles({
      'src/image': Buffer.alloc(1024 * 512),
      'src/Makefile':
        'qemu-gdb:\n\techo Now run gdb >&2\n' +
        '\tqemu-system-i386 -nographic -hda image -S -gdb tcp:127.0.0.1:26000\n',
      ...cases([run, 'Now run gdb\n0\n']),
    });
    for (const engine of ['builtin', 'qemu']) {
      allPass(t, await runSuite(home, 'confined', { engine, timeoutSeconds: 20 }));
    }
  },
);

t.test('a guest under -gdb that crashes, or waits for a gdb in vain, is judged', async (t) => {
  const sector = Buffer.alloc(512);
  sector.set([0xb0, 0xfe, 0xe6, 0x64]); // Asks the keyboard controller for a reset.
  sector.set([0x55, 0xaa], 510);
  const home = course(['qemu-system-i386 -s src/reset'], [`${QEMU} -s -S`]);
  writeFiles({ 'src/reset': sector }, home);
  const { verdicts, results } = await runSuite(home, 'confined', { timeoutSeconds: 2 });
  t.same(verdicts, ['crashed', 'timeout']);
  t.match(results[1].detail, 'waiting for gdb');
});

t.test('a console that goes to a file is recorded too', async (t) => {
  const wait = 'until grep -qs starting log; do sleep 0.05; done';
  const run = await runSuite(
    course([
      `${QEMU} -snapshot -serial file:log -pidfile pid & ${wait}; kill $(cat pid); grep init: log`,
      'init: starting sh\n',
    ]),
    'confined',
  );
  allPass(t, run);
  t.match(Buffer.from(run.results[0].guests[0].console).toString(), 'init: starting sh');
});

t.test('a missing card is a note, never in N.err, and withholds a failure', async (t) => {
  const run = drive('-netdev user,id=n -device e1000,netdev=n -d int -D log', '', 'echo OUT');
  const { results, verdicts } = await runSuite(course([run, 'OUT\n'], [run, 'IN\n']), 'confined');
  t.same(verdicts, ['passed', 'farm-error']);
  t.match(
    results[0].repairs.filter(({ advice }) => advice),
    [{ detail: /no e1000/ }],
  );
});

t.test('a 64-bit kernel is called so, and gets the QEMU that its Makefile names', async (t) => {
  const sector = Buffer.alloc(1024 * 512);
  const pae = '0f20e0 6683c820 0f22e0'; // CR4 |= PAE
  const longMode = '66b9800000c0 0f32 0fbae808 0f30'; // EFER |= LME
  // CPUID's long-mode bit, as the exit status of isa-debug-exit: 2 * bit + 1.
  const report = '66b801000080 0fa2 66c1ea1d 88d0 2401 ba0105 ee';
  sector.write(`${pae} ${longMode} ${report}`.replaceAll(' ', ''), 'hex');
  sector.set([0x55, 0xaa], 510);
  const flags = '-nographic -device isa-debug-exit -drive file=image,format=raw';
  const home = writeFiles({
    'src/image': sector,
    'src/Makefile': `QEMU = qemu-system-x86_64\nqemu-nox:\n\t$(QEMU) ${flags} >/dev/null; echo $$?`,
    ...cases(['cd src; make -s qemu-nox', '3\n']),
  });
  t.match((await runSuite(home, 'scratch')).results, [{ ending: 'farm-error', detail: /64-bit/ }]);
  allPass(t, await runSuite(home, 'scratch', { engine: 'qemu' }));
});
