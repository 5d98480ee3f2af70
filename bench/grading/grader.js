// Runs `xv6farm grade` as an instructor does, with a cache of its own.
import fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { measure } from './measure.js';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

export class Grader {
  count = 0;

  constructor(folder) {
    this.folder = folder;
    this.cache = join(folder, 'cache');
  }

  at(name) {
    return join(this.folder, name);
  }

  /** The budget is part of a result's key, and not of a build's. */
  flagsForNewResults() {
    return ['--timeout', `${61 + this.count}`];
  }

  emptyCache() {
    fs.rmSync(this.cache, { recursive: true, force: true });
  }

  /** `xv6farm test` in a student's folder. It throws unless the cases pass. */
  test(cwd, flags) {
    const env = { XDG_CACHE_HOME: this.cache };
    return measure([process.execPath, MAIN, 'test', ...flags], { cwd, env });
  }

  /** The whole command, from its start to its exit. `cached` is what every case must say. */
  async grade(from, suite, { cached, flags = [], watch } = {}) {
    const out = join(this.folder, `run-${this.count++}`);
    const argv = [process.execPath, MAIN, 'grade', from, '--suite', suite, '--out', out, ...flags];
    const cost = await measure(argv, { env: { XDG_CACHE_HOME: this.cache }, watch });
    const { submissions } = JSON.parse(fs.readFileSync(join(out, 'results.json'), 'utf8'));
    fs.rmSync(out, { recursive: true });
    const cases = submissions.flatMap((submission) => submission.cases);
    if (cached !== undefined && cases.some((each) => each.cached !== cached)) {
      throw new Error(`a case ${cached ? 'was run again' : 'came from the cache'}`);
    }
    return { ...cost, submissions };
  }
}
