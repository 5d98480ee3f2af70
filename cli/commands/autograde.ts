// `xv6farm autograde`: what the run_autograder of `xv6farm gradescope` calls. It is for no one else.
// Students see the results file. Only the course's staff see what is printed.
import { join } from 'node:path';
import type { Command } from 'commander';
import { loadAutograde } from '../../api/index.js';
import { warn } from '../output/terminal.js';
import { print, writeFile } from '../output/write.js';

async function autograde(folder: string): Promise<void> {
  const { autograde, withoutMark } = await loadAutograde();
  const { renderReport } = await import('../../coordinator/index.js');
  const write = (results: object) =>
    writeFile(join(folder, 'results/results.json'), [JSON.stringify(results, null, 2)]);
  const { results, run } = await autograde(folder, warn).catch((error) => {
    // The error may quote a hidden suite.
    write({ output: withoutMark('the autograder failed, and its output says why') });
    throw error;
  });
  write(results);
  await print(renderReport('text', run));
}

export function register(program: Command): void {
  program.command('autograde', { hidden: true }).argument('<folder>').action(autograde);
}
