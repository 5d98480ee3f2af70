// The gdb commands that load a submission's files, given to real gdb. Their names are the student's.
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { writeSymbols } from '../../dist/agent/debug/index.js';
import { sourceFile } from '../../dist/protocol/index.js';
import { gdb, inOrder, temporaryFolder } from '../fixtures/gdb.js';
import { referenceTree } from '../fixtures/reference-tree.js';

t.setTimeout(300_000);

t.test("no name in a submission becomes a command of gdb's", async (t) => {
  const tree = referenceTree();
  const folder = join(temporaryFolder(t), 'a "quoted" folder');
  const read = (path) => fs.readFileSync(join(tree, path));
  const names = ['a\necho OBEYED\\n', 'a" -ex "echo OBEYED', '-readnow', '$(echo OBEYED)'];
  const programs = [
    { name: 'kernel', digest: 'kernel' },
    { name: '_echo', digest: '_echo' },
    ...names.map((name) => ({ name: `_${name}`, digest: '_cat' })),
  ];
  const source = Buffer.from('the copy in the run folder\n'.repeat(200));
  const { commands, program } = await writeSymbols({
    record: { programs, disks: ['xv6.img'], input: [] },
    read: async (digest) => read(digest),
    folder,
    sources: {
      tree: ['sys/main.c', ...names.map((name) => `${name}/a.c`)].map((path) =>
        sourceFile(path, source),
      ),
      suite: [{ path: 'tests/echo.c', bytes: Buffer.from('the suite\n'.repeat(200)) }],
    },
    running: [...names, 'echo'],
  });
  t.equal(program, 'echo');
  t.notMatch(commands.join('\n'), /OBEYED|readnow/);
  fs.writeFileSync(join(folder, 'script'), commands.join('\n'));
  const output = await gdb('source script\nlist kernel_main\nlist main', { cwd: folder });
  inOrder(t, output, ['the copy in the run folder', 'the suite']);
});
