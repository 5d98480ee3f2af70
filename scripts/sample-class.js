// The sample class: the reference kernel, and each mutant that the null-page suites are to catch.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { loadSandbox } from '../dist/agent/index.js';
import { ASSIGNMENT, writeTree } from '../dist/api/assignment.js';

const PROGRAM = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));

/** Writes one submission for each, named after its fault. Returns how many there are. */
export function writeSampleClass(folder) {
  const mutants = JSON.parse(readFileSync(join(ASSIGNMENT, 'mutants/mutants.json'), 'utf8'));
  const members = Object.entries(mutants).filter(([, { fails }]) => !fails.stress);
  writeTree(join(folder, 'reference/src'));
  for (const [name, { patch }] of members) {
    writeTree(join(folder, name, 'src'), join('mutants', patch));
  }
  return members.length + 1;
}

/** The sample is our own code, so it may run without a sandbox where none can be had. */
async function sandboxFlags() {
  const { checkSandbox, SandboxError } = await loadSandbox();
  try {
    await checkSandbox();
    return [];
  } catch (error) {
    if (!(error instanceof SandboxError)) throw error;
    console.error(`Grading the sample without a sandbox, since it is our own code.`);
    console.error(`For a real class, ${error.message}`);
    return ['--no-sandbox'];
  }
}

/** Runs `xv6farm grade` with both suites. Returns what spawnSync does, given `options`. */
export async function gradeSampleClass(folder, run, options) {
  const suites = ['--suite', ASSIGNMENT, '--hidden', join(ASSIGNMENT, 'hidden')];
  const command = ['grade', folder, ...suites, '--out', run, ...(await sandboxFlags())];
  return spawnSync(process.execPath, [PROGRAM, ...command], options);
}
