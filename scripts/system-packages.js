// The programs that xv6farm and its tests need from the system, and how to get those that are missing.
import { spawnSync } from 'node:child_process';

const onPath = (name) => `command -v ${name}`;
const isX86 = process.arch === 'x64' || process.arch === 'ia32';
const isLinux = process.platform === 'linux';

/** `check` is a shell command. The rest says where Debian has it, and macOS if it does not come with it. */
const FOR_GRADING = [
  { check: onPath('make'), apt: 'make', brew: 'make' },
  { check: "echo '#include <stdio.h>' | cc -E -", apt: 'gcc libc6-dev', xcode: true },
  isX86 && isLinux
    ? { check: onPath('objdump'), apt: 'binutils' }
    : {
        check: ['i686-linux-gnu-gcc', 'i686-elf-gcc', 'x86_64-elf-gcc'].map(onPath).join(' || '),
        apt: 'gcc-i686-linux-gnu',
        brew: 'i686-elf-gcc',
      },
  {
    check: ['linux-gnu', 'unknown-elf', 'elf', 'none-elf', 'unknown-linux-gnu']
      .map((system) => onPath(`riscv64-${system}-gcc`))
      .join(' || '),
    apt: 'gcc-riscv64-linux-gnu',
    brew: 'riscv64-elf-gcc',
    optional: true,
  },
  { check: 'perl -MSocket -MPOSIX -e 1', apt: 'perl' },
  { check: onPath('patch'), apt: 'patch' },
  { check: onPath('bwrap'), apt: 'bubblewrap', optional: true, linuxOnly: true },
  { check: 'test -x /usr/bin/python3', apt: 'python3', xcode: true, optional: true },
  { check: onPath('git'), apt: 'git', brew: 'git', optional: true },
  { check: onPath('bsdtar'), apt: 'libarchive-tools', optional: true },
  {
    check: ['gdb', 'gdb-multiarch', 'i386-elf-gdb'].map(onPath).join(' || '),
    apt: isX86 ? 'gdb' : 'gdb-multiarch',
    brew: 'i386-elf-gdb',
    optional: true,
  },
];

const FOR_TESTS = [
  { check: onPath('qemu-system-i386'), apt: 'qemu-system-x86', brew: 'qemu' },
  { check: onPath('qemu-system-riscv64'), apt: 'qemu-system-misc', brew: 'qemu' },
  {
    check: ['gdb-multiarch', 'riscv64-elf-gdb'].map(onPath).join(' || '),
    apt: 'gdb-multiarch',
    brew: 'riscv64-elf-gdb',
  },
  { check: onPath('nats-server'), apt: 'nats-server', brew: 'nats-server' },
  { check: onPath('chromium'), apt: 'chromium fonts-dejavu-core', brew: 'chromium' },
  { check: onPath('expect'), apt: 'expect', brew: 'expect' },
  { check: onPath('gawk'), apt: 'gawk', brew: 'gawk' },
  { check: onPath('clang'), apt: 'clang', xcode: true },
  { check: onPath('cmake'), apt: 'cmake', brew: 'cmake' },
  { check: onPath('xz'), apt: 'xz-utils', brew: 'xz' },
  { check: onPath('zstd'), apt: 'zstd', brew: 'zstd' },
  { check: onPath('bzip2'), apt: 'bzip2' },
  { check: onPath('7z'), apt: 'p7zip-full', brew: 'p7zip' },
  { check: onPath('openssl'), apt: 'openssl', brew: 'openssl' },
  { check: onPath('xmllint'), apt: 'libxml2-utils' },
  { check: onPath('zip'), apt: 'zip' },
  { check: onPath('curl'), apt: 'curl' },
  { check: onPath('unzip'), apt: 'unzip' },
  { check: onPath('ps'), apt: 'procps' },
  { check: 'test -x /usr/bin/time', apt: 'time' },
  { check: '/usr/bin/python3 -c "import pexpect"', apt: 'python3-pexpect', pip: 'pexpect' },
];

function succeeds(command, stdio = 'ignore') {
  // Debian puts nats-server where only root's PATH looks.
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
  return spawnSync('sh', ['-c', command], { stdio, env }).status === 0;
}

/**
 * Installs with apt where that needs no password. Otherwise prints the command and exits, but for
 * the tests on another system than Linux, of which only some can run in any case.
 */
export function installSystemPackages({ forTests }) {
  const all = forTests ? [...FOR_GRADING, ...FOR_TESTS] : FOR_GRADING;
  const wanted = all.filter(({ linuxOnly }) => isLinux || !linuxOnly);
  const findMissing = () => wanted.filter(({ check }) => !succeeds(check));
  const names = (tools, manager) =>
    [...new Set(tools.flatMap((tool) => tool[manager] ?? []))].join(' ');
  let missing = findMissing();
  if (missing.length === 0) return;

  const sudo = process.getuid() === 0 ? '' : 'sudo -n ';
  if (isLinux && succeeds(`${sudo}apt-get --version`)) {
    console.error(`xv6farm: installing ${names(missing, 'apt')}`);
    const apt = `${sudo}env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120`;
    const install = `${apt} install -y --no-install-recommends ${names(missing, 'apt')}`;
    succeeds(`${apt} update; ${install}`, ['ignore', 'ignore', 2]);
    missing = findMissing();
  }
  if (!missing.some(({ optional }) => forTests || !optional)) return;
  if (isLinux) {
    console.error(`xv6farm: some programs are missing. Install them, and run this again.
  Debian or Ubuntu:  sudo apt-get update && sudo apt-get install -y ${names(missing, 'apt')}`);
    process.exit(2);
  }
  const commands = [
    missing.some(({ xcode }) => xcode) && 'xcode-select --install',
    names(missing, 'brew') && `brew install ${names(missing, 'brew')}`,
    names(missing, 'pip') && `/usr/bin/python3 -m pip install --user ${names(missing, 'pip')}`,
  ];
  const advice = forTests ? 'Tests that use them will fail' : 'Install them, and run this again';
  console.error(`xv6farm: these are missing: ${names(missing, 'apt')}. ${advice}.`);
  for (const command of commands.filter(Boolean)) console.error(`  macOS:  ${command}`);
  if (!forTests) process.exit(2);
}
