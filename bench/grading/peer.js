// The peer: one submission after another, with make, expect and QEMU. It is the stock runner if its
// folder is given, and else the small one in serial/.
import fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { stripVTControlCharacters } from 'node:util';
import { loadSuite } from '../../dist/suite/index.js';
import { measure } from './measure.js';
import { writeFiles } from './subjects.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

/** The edits without which few trees build today. They are made before the clock starts. */
function repaired({ path, data, executable }) {
  let text = data.toString('latin1');
  if (/^makefile/i.test(basename(path))) {
    text = text
      .replaceAll('\r\n', '\n')
      .replaceAll('-Werror', '-fcommon')
      .replace(/^TOOLPREFIX *:?= *\S+elf-.*/gm, 'TOOLPREFIX =');
  } else if (path.endsWith('.ld')) text = text.replace(/BYTE\(0\);?/g, '');
  return { path, data: Buffer.from(text, 'latin1'), executable: executable || /\.pl$/.test(path) };
}

export class Peer {
  constructor(folder, tester) {
    this.folder = folder;
    this.home = join(folder, 'course/assignment');
    this.tester = tester?.endsWith('run-tests.sh') ? dirname(tester) : tester;
    if (tester && !fs.existsSync(join(this.tester, 'run-tests.sh'))) {
      throw new Error(`there is no run-tests.sh in ${this.tester}`);
    }
    this.label = tester
      ? 'the stock runner on QEMU'
      : 'a serial make-and-QEMU runner of our own, NOT the stock runner (see --tester)';
  }

  /** Builds the tree afresh, and runs every case. */
  async grade({ id, files }, tests) {
    fs.rmSync(this.folder, { recursive: true, force: true });
    writeFiles(join(this.home, loadSuite(tests).tree), files.map(repaired));
    fs.cpSync(tests, join(this.home, 'tests'), { recursive: true });
    // Suites look for the tester at any of these levels.
    for (const above of ['.', '..', '../..']) {
      const folder = join(this.home, above, 'tester');
      fs.cpSync(this.tester ?? here('serial'), folder, { recursive: true });
      const editor = join(folder, 'xv6-edit-makefile.sh');
      if (!this.tester)
        fs.cpSync(here('../../agent/formats/nrun/scripts/edit-makefile.sh'), editor);
      for (const name of fs.readdirSync(folder)) fs.chmodSync(join(folder, name), 0o755);
    }
    return { id, ...(await this.run([])) };
  }

  /** Runs the cases of the last tree again, without `pre`. */
  runCases(watch) {
    return this.run(['-s'], watch);
  }

  async run(flags, watch) {
    const env = { MAKEFLAGS: 'QEMU=qemu-system-i386' };
    const argv = ['timeout', '900', 'bash', 'tester/run-tests.sh', '-c', ...flags];
    const cost = await measure(argv, { cwd: this.home, env, watch });
    const lines = stripVTControlCharacters(cost.stdout).matchAll(/^test (\d+): passed/gm);
    return { ...cost, passed: [...lines].map(([, number]) => Number(number)) };
  }
}
