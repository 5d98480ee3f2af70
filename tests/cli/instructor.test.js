// Follows docs/instructor.md: writes its files, runs its commands, and expects what it shows.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import t from 'tap';
import { MAIN, ShellFarm } from '../fixtures/shell-farm.js';

t.setTimeout(600_000);
const page = fs.readFileSync(new URL('../../docs/instructor.md', import.meta.url), 'utf8');
const farm = new ShellFarm(t);
farm.write('bin/xv6farm', `#!/bin/sh\nexec '${process.execPath}' '${MAIN}' "$@"\n`);
fs.chmodSync(farm.path('bin/xv6farm'), 0o755);
const env = {
  PATH: `${farm.path('bin')}:${process.env.PATH}`,
  XDG_CACHE_HOME: farm.path('cache'),
};
const bash = (script) =>
  spawnSync('bash', ['--norc', '-ec', script], { cwd: farm.folder, env, encoding: 'utf8' });

const work = (name, wrong = 0) => `# ${name}\n[ $1 = ${wrong} ] || echo $(($1 * $1))\n`;
for (const number of [1, 2, 3, 4]) {
  farm.write(`p3/tests/${number}.run`, `cd src; sh square.sh ${number}; cd ..\n`);
  farm.write(`p3/tests/${number}.out`, `${number ** 2}\n`);
}
for (const number of [1, 2]) {
  farm.write(`hidden/${number}.run`, `cd src; sh square.sh ${number + 4}; cd ..\n`);
  farm.write(`hidden/${number}.out`, `${(number + 4) ** 2}\n`);
}
farm.write('p3/src/square.sh', 'echo 0\n');
for (const [login, time, name, text] of [
  ['astudent', '06-20-00-00', 'square.sh', work('a')],
  ['bstudent', '08-09-30-00', 'square.sh', work('b')],
  ['cstudent', '07-00-10-00', 'square.sh', work('c', 3)],
  ['dstudent', '06-23-00-00', 'p3.zip', 'PK\x03\x04 and no more'],
]) {
  const prefix = `download/Project 3_${login}_attempt_2026-03-${time}`;
  farm.write(`${prefix}.txt`, `Name: ${login[0].toUpperCase()} Student (${login})\n`);
  farm.write(`${prefix}_${name}`, text);
}
bash('cd download; zip -q ../submissions.zip *');
farm.write('again/dstudent/square.sh', work('d', 6));
const rows = [...'abcde'].map((letter) => `Student,${letter.toUpperCase()},${letter}student,\n`);
const headings = 'Last Name,First Name,Username,Project 3 [Total Pts: 60 Score] |5812\n';
farm.write('gradebook.csv', headings + rows.join(''));

t.test('from the download to the upload', async (t) => {
  const blocks = [...page.matchAll(/^```(\w+)\n([^]*?)^```/gm)];
  let printed;
  for (const { 1: kind, 2: text, index } of blocks) {
    const file = page
      .slice(0, index)
      .match(/(?<=`)[\w-]+\.(csv|yaml)(?=`)/g)
      ?.at(-1);
    if (kind === 'text') t.equal(printed, text, 'it prints what the page shows');
    else if (kind !== 'sh' && fs.existsSync(farm.path(file))) {
      const made = fs.readFileSync(farm.path(file), 'utf8').replace(/\r|\ufeff/g, '');
      t.equal(made, text, `${file} is as the page shows it`);
    } else if (kind !== 'sh') farm.write(file, text);
    else if (text.includes('--serve')) {
      const server = farm.spawn(text.trim().split(' ').slice(1));
      await server.says(/http:\S+\n/);
      t.equal((await fetch(/http:\S+/.exec(server.stderr)[0])).status, 200, text);
      server.child.kill();
    } else {
      const { status, stdout, stderr } = bash(text);
      t.equal(status, 0, `${text}${stderr}`);
      printed = stdout;
    }
  }

  const read = (path) => fs.readFileSync(farm.path(path), 'utf8');
  t.match(read('marks.csv'), /"bstudent","60"\s+"cstudent","60"\s+"dstudent","50"/);
  t.match(read('feedback/bstudent.txt'), 'Extension agreed on 5 March');
  t.equal(read('sources/submissions/dstudent/square.sh'), work('d', 6));
});
