// The project's own import rules, on small trees that break each of them, and the pages that map it.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Linter } from 'eslint';
import t from 'tap';
import typescript from 'typescript-eslint';
import { layout } from '../scripts/lint/layout.js';

/** The files of `tree` that `rule` refuses, each with the message. */
function refused(t, rule, tree) {
  const cwd = t.testdir(tree);
  const config = {
    files: ['**/*.ts'],
    languageOptions: { parser: typescript.parser },
    plugins: { layout },
    rules: { [`layout/${rule}`]: 'error' },
  };
  const files = readdirSync(cwd, { recursive: true }).filter((name) => name.endsWith('.ts'));
  const messagesOf = (file) =>
    new Linter({ cwd }).verify(readFileSync(join(cwd, file), 'utf8'), config, join(cwd, file));
  return Object.fromEntries(
    files.flatMap((file) => messagesOf(file).map(({ message }) => [file, message])),
  );
}

t.test('a circle is refused, whether by a type, a re-export or a lazy import', async (t) => {
  const suite = {
    'a.ts': "import type { B } from './b.js';",
    'b.ts': "export * from './c.js';",
    'c.ts': "await import('./a.js');",
    'outside.ts': "import './a.js'; import './b.js';",
  };
  t.same(refused(t, 'circles', { suite }), {
    'suite/a.ts': 'Import circle: suite/a.ts -> suite/b.ts -> suite/c.ts -> suite/a.ts.',
    'suite/b.ts': 'Import circle: suite/b.ts -> suite/c.ts -> suite/a.ts -> suite/b.ts.',
    'suite/c.ts': 'Import circle: suite/c.ts -> suite/a.ts -> suite/b.ts -> suite/c.ts.',
  });
});

t.test('only a registry imports an architecture or a suite format', async (t) => {
  const found = refused(t, 'seams', {
    emulator: {
      'index.ts': "import './x86/cpu.js';",
      core: { 'loop.ts': "type Cpu = import('../x86/cpu.js').Cpu;" },
      x86: { 'cpu.ts': "import '../core/loop.js'; import './mmu.js';" },
      riscv64: { 'cpu.ts': "import '../x86/cpu.js';" },
    },
    gdbstub: { 'stub.ts': "import './arch/x86.js';", arch: { 'index.ts': "import './x86.js';" } },
    agent: {
      formats: { 'index.ts': "import './nrun/run.js';" },
      shard: { 'run.ts': "import '../formats/nrun/run.js'; import '../formats/index.js';" },
    },
  });
  t.same(Object.keys(found).sort(), [
    'agent/shard/run.ts',
    'emulator/core/loop.ts',
    'emulator/riscv64/cpu.ts',
    'gdbstub/stub.ts',
  ]);
  t.match(found['agent/shard/run.ts'], 'the suite format nrun');
  t.match(found['gdbstub/stub.ts'], 'the architecture x86');
});

t.test('a folder imports only those below it, and through their index', async (t) => {
  const found = refused(t, 'layers', {
    'index.ts': "import './cli/main.js';",
    api: { 'grade.ts': "import '../coordinator/schedule/shard-handler.js';" },
    cli: { 'main.ts': "import '../api/index.js';" },
  });
  t.same(found, {
    'index.ts': 'index.ts may not import cli.',
    'api/grade.ts': 'Import coordinator through its index.',
  });
});

t.test('each file and folder that the maps of the code name is there', async (t) => {
  const root = new URL('..', import.meta.url);
  const pages = ['CONTRIBUTING.md', 'docs/architecture.md'];
  const text = pages.map((page) => readFileSync(new URL(page, root), 'utf8')).join('');
  const paths = text.match(/(?<=`)[a-z]+\/[a-z\d./-]+(?=`)/g);
  t.same(
    paths.filter((path) => !existsSync(new URL(path, root))),
    [],
  );
});
