// The sandbox on machines unlike this one: an older bubblewrap, AppArmor, and hard limits.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { findProgram, SYSTEM_PATH } from '../../dist/agent/sandbox/index.js';
import { accounts, ownAccount } from '../fixtures/accounts.js';
import { ShellFarm } from '../fixtures/shell-farm.js';

t.setTimeout(600_000);

const farm = new ShellFarm(t).submission('ann');
const cloneCall = { x64: 56, arm64: 220 }[process.arch];
// 0x10000011 is CLONE_NEWUSER and SIGCHLD.
farm.write(
  'course/tests/1.run',
  `df -m --output=size . /tmp | tail -n 2 | tr -d ' ';
  unshare -U true 2>/dev/null && echo unshared;
  perl -e 'print "cloned" if syscall(${cloneCall}, 0x10000011, 0, 0, 0, 0) >= 0';
  grep -c '^CapEff:.0*$' /proc/self/status\n`,
);
farm.write('course/tests/1.out', '512\n512\n1\n');

let runs = 0;
async function grade(account, options) {
  const home = farm.path(`home-${++runs}`);
  fs.mkdirSync(home);
  account.own(home);
  const flags = ['--suite', farm.path('course'), '--out', join(home, 'run'), '--no-cache'];
  const ran = await account.xv6farm(['grade', farm.path('class'), ...flags], options);
  return { ...ran, verdicts: ran.status === 0 && farm.verdicts(`home-${runs}/run`) };
}

/** Puts a `bwrap` first on PATH, outside the system's folders. */
function withBubblewrap(name, script) {
  farm.write(`${name}/bwrap`, `#!/bin/sh\n${script}\n`);
  execFileSync('chmod', ['-R', 'a+rx', farm.path(name)]);
  return { env: { PATH: `${farm.path(name)}:${process.env.PATH}` } };
}

for (const account of accounts(farm.path('package'))) {
  await t.test(
    `${account.name}: a bubblewrap with the options of 0.6 confines as well`,
    async (t) => {
      const old = withBubblewrap(
        'old',
        `for each; do
        case $each in
          --size | --disable-userns) echo "bwrap: Unknown option $each" >&2; exit 1;;
          --) break;;
        esac
      done
      exec ${findProgram('bwrap', SYSTEM_PATH)} "$@"`,
      );
      t.match(await grade(account, old), { status: 0, verdicts: { ann: 'passed' } });
    },
  );
}

await t.test('under AppArmor the advice is a profile for the bubblewrap on PATH', async (t) => {
  const denied = 'echo "bwrap: setting up uid map: Permission denied" >&2; exit 1';
  const { status, stderr } = await grade(ownAccount, withBubblewrap('denied', denied));
  t.equal(status, 2);
  t.match(stderr, `"${farm.path('denied/bwrap')}" flags=(unconfined) { userns, }`);
  t.notMatch(stderr, /apparmor_restrict/, 'and not to lift it for the whole machine');
});

await t.test(
  "a host's hard limit is named, and refused if it could change a verdict",
  async (t) => {
    const under = (...limits) => grade(ownAccount, { within: ['prlimit', ...limits, '--'] });
    t.match(await under('--data=1500000000', '--nofile=512'), {
      status: 0,
      verdicts: { ann: 'passed' },
      stderr: /\(ulimit -n\) is 512[^]*\(ulimit -d\) is 1430.5 MiB/,
    });
    t.match(await under('--fsize=104857600'), {
      status: 2,
      stderr: /\(ulimit -f\) is 100 MiB, and a submission may use 512 MiB. Raise it/,
    });
  },
);
