// What the corpus in xv6/bugs cannot show of traced replays: --sanitize beside a real base, a run that
// outlasts the usual trace, and a grader's test of contention.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { explainCase } from '../../dist/agent/explain/index.js';
import { WarmGuests } from '../../dist/agent/guest/index.js';
import { ASSIGNMENT } from '../../dist/api/assignment.js';
import { create } from '../../dist/protocol/index.js';
import { referenceTree } from '../fixtures/reference-tree.js';
import { cases, quickTree, writeFiles } from '../fixtures/run-suite.js';
import { guestOf } from '../fixtures/unruly-tree.js';

t.setTimeout(300_000);

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const patch = 'bugs/locks-late/bug.patch';
const BOTH_BUGS = {
  patch,
  programs: { bug: fs.readFileSync(join(ASSIGNMENT, 'bugs/locks-late/bug.c'), 'utf8') },
};
const KEPT_LOCK_ONLY = {
  patch,
  programs: {
    bug: '#include "user.h"\nint main(void) { kill(999); printf(1, "say ok\\n"); exit(); }\n',
    // Each of its calls searches the process table under one lock.
    busy: `#include "user.h"
      int main(void) {
        int child = fork();
        for (int i = 0; i < 300; i++) kill(400);
        if (child) wait();
        exit();
      }\n`,
  },
};

/** A base is sent without what was built in it, so `make` must bring the kernel's file back. */
function treeWithKernel(options) {
  const files = quickTree('src', options);
  files['src/kernel.txt'] = fs.readFileSync(join(referenceTree(options), 'kernel'), 'base64');
  files['src/Makefile'] += 'all: kernel\nkernel: kernel.txt\n\tbase64 -d $< > $@\n';
  return files;
}

t.test('--base takes away the finding that the base has too, and no other', async (t) => {
  const run = "cd src; ../run-xv6-command.exp CPUS=1 Makefile bug | grep -c '^say ok'; cd ..";
  const home = writeFiles({ ...treeWithKernel(BOTH_BUGS), ...cases([run, '1\n']) });
  const base = writeFiles(treeWithKernel(KEPT_LOCK_ONLY));
  const { status, stdout, stderr } = spawnSync(
    process.execPath,
    [MAIN, 'test', '-j1', '--sanitize', '--base', join(base, 'src')],
    { cwd: home, encoding: 'utf8' },
  );
  t.equal(status, 0, 'the case passes', { stdout, stderr });
  t.match(stderr, 'leaves out what --base has too: 1 in all');
  t.match(stdout, 'were taken in both orders');
  t.notMatch(stdout, 'log_lock');
});

t.test('a lock bug is explained although it comes after the usual end of the trace', async (t) => {
  const { config, read, recordOf } = guestOf(referenceTree(KEPT_LOCK_ONLY));
  const guests = new WarmGuests();
  const record = recordOf(await guests.runCommand(config, ['bug', 'bug'], { budgetSeconds: 1 }));
  const limits = { traps: 1e5, lastStretchSteps: 300e6, watchedSteps: 1e9, records: 1 };
  const job = create('ExplainJob', { result: create('CaseResult', { guests: [record] }) });
  const { text } = await explainCase(job, { read, guests, limits, sandbox: 'scratch' });
  t.match(text, /in kill\(999\).* took log_lock.*\n.*user mode still holding it/);
});

t.test('a failed test of contention is told of the lock that its own report names', async (t) => {
  const { config, read, recordOf } = guestOf(referenceTree(KEPT_LOCK_ONLY), { cpus: 2, seed: 1 });
  const guests = new WarmGuests();
  const commands = [
    ...['busy', 'echo lock table contention', 'echo first FAIL'],
    ...['echo lock table contention', 'echo second FAIL'],
  ];
  const record = recordOf(await guests.runCommand(config, commands, { budgetSeconds: 2 }));
  const explain = async (name) => {
    const grade = { passed: false, text: `MISSING '^${name} OK$'` };
    const job = create('ExplainJob', { result: create('CaseResult', { guests: [record], grade }) });
    return (await explainCase(job, { read, guests, sandbox: 'scratch' })).text;
  };
  t.match(await explain('first'), /^CPUs contend for table_lock.*\n.*wanted in process_kill/);
  t.equal(await explain('second'), '', 'the contention was over before that test');
});
