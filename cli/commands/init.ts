// `xv6farm init`: writes out the assignment, as a student starts it or with the reference kernel.
import { Option, type Command } from 'commander';
import fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { loadAssignment, type KernelArchitecture } from '../../api/index.js';
import { FarmError, quote } from '../../protocol/index.js';

interface InitOptions {
  solution?: boolean;
  arch: KernelArchitecture;
}

const ARCHITECTURES: KernelArchitecture[] = ['x86', 'riscv64'];

function requireEmpty(folder: string): void {
  if (!fs.existsSync(folder)) return;
  if (!fs.statSync(folder).isDirectory()) {
    throw new FarmError(`${folder} is a file. Name a new or empty folder.`);
  }
  // A repository that was just made or cloned for the handout is as good as empty.
  const [entry] = fs.readdirSync(folder).filter((name) => name !== '.git');
  if (entry) throw new FarmError(`${folder} already holds ${entry}. Name a new or empty folder.`);
}

async function writeAssignment(folder: string, { solution, arch }: InitOptions): Promise<void> {
  const { ASSIGNMENT, BUILD_PRODUCTS, STARTER_PATCH, writeTree } = await loadAssignment();
  const read = (name: string) => fs.readFileSync(join(ASSIGNMENT, name), 'utf8');
  const write = (name: string, text: string, mode = 0o666) =>
    fs.writeFileSync(join(folder, name), text, { mode });

  fs.mkdirSync(folder, { recursive: true });
  writeTree(join(folder, 'src'), solution ? undefined : STARTER_PATCH, arch);
  fs.cpSync(join(ASSIGNMENT, 'tests'), join(folder, 'tests'), { recursive: true });
  write('HANDOUT.md', read('HANDOUT.md'));
  write('test-null-pages.sh', read('test-null-pages.sh'), 0o777);

  const program = fileURLToPath(new URL('../main.js', import.meta.url));
  const origin = `origin=${quote(program)}`;
  const launcher = read('xv6farm').replace(/^origin=.*$/m, () => origin);
  write('xv6farm', launcher, 0o777);

  // npm leaves .gitignore files out of a package, so there is none to copy.
  const ignored = ['/tests-out/', ...BUILD_PRODUCTS.map((name) => `/src/${name}`)];
  write('.gitignore', `${ignored.join('\n')}\n`);
}

export function register(program: Command): void {
  program
    .command('init')
    .description('write out the null-page assignment: a kernel, its tests and a handout')
    .argument('<DIR>', 'a new or empty folder')
    .option('--solution', 'write the reference kernel instead of the starter')
    .addOption(
      new Option('--arch <name>', "the kernel's machine").choices(ARCHITECTURES).default('x86'),
    )
    .action(async (folder: string, options: InitOptions) => {
      try {
        requireEmpty(folder);
        await writeAssignment(folder, options);
      } catch (error) {
        if (!(error instanceof Error && 'syscall' in error)) throw error;
        throw new FarmError(`cannot write to ${folder}: ${error.message}`);
      }
      console.log(`Wrote the ${options.solution ? 'reference kernel' : 'starter'} to ${folder}.`);
      console.log('Read HANDOUT.md there, and run ./test-null-pages.sh');
    });
}
