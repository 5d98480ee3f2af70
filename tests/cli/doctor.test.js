import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import { checkKernel } from '../../dist/cli/checks/kernel.js';
import { ownAccount, WITHOUT_NAMESPACES } from '../fixtures/accounts.js';
import { startNatsServer } from '../fixtures/nats-server.js';
import { OTHER_COMPILERS, pathWith } from '../fixtures/other-compilers.js';

t.setTimeout(600_000);

const TOP = fs.mkdtempSync(join(tmpdir(), 'xv6farm-doctor-'));
t.teardown(() => fs.rmSync(TOP, { recursive: true }));

/** `broken` are programs that stand first on PATH, as shell scripts. */
async function doctor({ args = [], broken = {}, env, within } = {}) {
  const [bin, scratch] = ['bin-', 'tmp-'].map((name) => fs.mkdtempSync(join(TOP, name)));
  for (const [name, script] of Object.entries(broken)) {
    fs.writeFileSync(join(bin, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  }
  const { status, stdout } = await ownAccount.xv6farm(['doctor', ...args], {
    within,
    env: { PATH: `${bin}:${process.env.PATH}`, XDG_CACHE_HOME: TOP, TMPDIR: scratch, ...env },
  });
  const checks = [...stdout.matchAll(/^(ok|FAILED) +(\S+) +(.*(?:\n {8}.*)*)/gm)];
  const those = (outcome) =>
    Object.fromEntries(checks.filter((each) => each[1] === outcome).map((each) => each.slice(2)));
  return { status, ok: those('ok'), failed: those('FAILED'), left: fs.readdirSync(scratch) };
}

t.test('on a machine with everything, each check passes and leaves nothing', async (t) => {
  const { status, ok, failed, left } = await doctor();
  t.same(Object.keys(ok), [
    'shell',
    'python',
    'compiler',
    'linker',
    'kernel',
    'RISC-V',
    'cache',
    'sandbox',
    'gdb',
    'NATS',
  ]);
  t.strictSame([status, failed, left], [0, {}, []]);
});

t.test('a program that is there but does not work fails its check, with the fix', async (t) => {
  fs.writeFileSync(join(TOP, 'file'), '');
  const { status, ok, failed } = await doctor({
    broken: {
      perl: 'exit 0',
      python3: 'exit 0',
      ld: 'echo "ld: unrecognised emulation mode: elf_i386" >&2; exit 1',
      'riscv64-linux-gnu-ld': 'echo "ld: out of order" >&2; exit 1',
      gdb: 'exit 0',
      'nats-server': 'echo "flag provided but not defined: -js" >&2; exit 1',
    },
    env: { XDG_CACHE_HOME: join(TOP, 'file') },
    within: WITHOUT_NAMESPACES,
  });
  t.strictSame([status, ok], [1, {}]);
  t.match(failed, {
    shell: /perl does not run.*install perl/s,
    python: /python3 does not run.*install python3/s,
    compiler: /such as mkfs.*install gcc/s,
    linker: /unrecognised emulation.*install binutils/s,
    kernel: /own kernel does not build.*unrecognised emulation.*install/s,
    'RISC-V': /does not build.*out of order.*install gcc-riscv64/s,
    cache: /cannot write.*XDG_CACHE_HOME/s,
    sandbox: /Allow user namespaces.*needed for grade/s,
    gdb: /could not stop a guest.*install gdb/s,
    NATS: /not defined: -js.*install nats-server/s,
  });
});

t.test("other machines' compilers build a kernel that boots", async (t) => {
  const repairs = { sse: 'no-sse', slash: 'divide', clang: 'clang' };
  for (const name of OTHER_COMPILERS) {
    const path = process.env.PATH;
    process.env.PATH = pathWith(name, TOP);
    const done = await checkKernel({}, new AbortController().signal).finally(
      () => (process.env.PATH = path),
    );
    t.match(done, new RegExp(`booted it.*repairs: .*${repairs[name]}`), name);
  }
});

t.test('a compiler whose kernel does not boot fails, though it builds', async (t) => {
  const gcc =
    'PATH=${PATH#*:}; case "$*" in *-m32*) exec gcc "$@" -mregparm=3 ;; esac; exec gcc "$@"';
  const { status, failed } = await doctor({ broken: { gcc } });
  t.same([status, Object.keys(failed)], [1, ['kernel']]);
  t.match(failed.kernel, /a sound kernel does not work when this machine's compiler builds it/);
});

t.test('--nats tries that server with its credentials, and prints no secret', async (t) => {
  const server = await startNatsServer({ args: ['--auth', 'right-token'] });
  t.teardown(() => server.stop());
  const withToken = (token) =>
    doctor({ args: ['--nats', server.url.replace('//', `//${token}@`)] });
  const [right, wrong] = [await withToken('right-token'), await withToken('wrong-token')];
  t.match(right.ok.NATS, `127.0.0.1:${server.port}`);
  t.same([wrong.status, Object.keys(wrong.failed)], [1, ['NATS']]);
  t.match(wrong.failed.NATS, /refused the credentials/);
  t.notMatch(JSON.stringify([right, wrong]), /(right|wrong)-token/);
});
