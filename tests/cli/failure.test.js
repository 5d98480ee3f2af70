// How an error that ends a command is shown: a bug with its stack, and advice without one.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import t from 'tap';
import { MAIN } from '../fixtures/shell-farm.js';

/** Runs `xv6farm init`, whose first mkdir does `sabotage`. */
function initWith(t, sabotage) {
  const folder = t.testdir();
  const code = `import fs from 'node:fs';
    const mkdir = fs.mkdirSync;
    fs.mkdirSync = (...args) => { ${sabotage}; return mkdir(...args); };`;
  const first = ['--import', `data:text/javascript,${encodeURIComponent(code)}`];
  return spawnSync(process.execPath, [...first, MAIN, 'init', folder], { encoding: 'utf8' });
}

for (const kind of ['Error', 'TypeError']) {
  t.test(`a plain ${kind} is a bug, and its stack names the line of the source`, async (t) => {
    const { status, stderr } = initWith(t, `throw new ${kind}('no such state')`);
    t.equal(status, 2);
    t.match(stderr, `xv6farm: internal error: ${kind}: no such state\n`);
    t.match(stderr, 'Please report it');
    const [, file, line] = /at writeAssignment \((.*init\.ts):(\d+):\d+\)/.exec(stderr);
    t.match(fs.readFileSync(file, 'utf8').split('\n')[line - 1], 'fs.mkdirSync(');
  });
}

t.test('a bug that nothing awaits is shown in the same way', async (t) => {
  const { status, stderr } = initWith(t, `Promise.reject(new Error('no such state'))`);
  t.equal(status, 2);
  t.match(stderr, /^xv6farm: internal error: Error: no such state\n[^]*Please report it/);
});

t.test('advice and a failed system call are one line each', async (t) => {
  const run = (...args) => spawnSync(process.execPath, [MAIN, ...args], { encoding: 'utf8' });
  const folder = t.testdir({ file: '', 'disk.img': Buffer.alloc(512) });
  const advice = run('init', `${folder}/file`);
  t.equal(advice.stderr, `xv6farm: ${folder}/file is a file. Name a new or empty folder.\n`);
  const system = run('qemu', '-hda', `${folder}/disk.img`, '-pidfile', `${folder}/none/pid`);
  t.match(system.stderr, /^xv6farm: ENOENT: .*none\/pid'\n$/);
  t.same([advice.status, system.status], [2, 2]);
});
