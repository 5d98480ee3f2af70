// Compiles the source into dist/, and copies beside it the files that tsc leaves behind: shell
// scripts, pages and generated JavaScript.
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });

function run(command, args) {
  const { status } = spawnSync(command, args, { stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

// `npm install --global` from a git URL runs this with no development packages.
const TSC = 'node_modules/typescript/bin/tsc';
if (!existsSync(TSC)) {
  run('npm', ['ci', '--global=false', '--prefix=.', '--include=dev', '--ignore-scripts']);
}
run(process.execPath, [TSC]);

const isSource = (path) => path.endsWith('.ts') && !path.endsWith('.d.ts');
for (const folder of JSON.parse(readFileSync('tsconfig.json', 'utf8')).include) {
  cpSync(folder, `dist/${folder}`, { recursive: true, filter: (path) => !isSource(path) });
}
run(process.execPath, ['scripts/finish-build.js']);
chmodSync('dist/cli/main.js', 0o755);
// Its time tells setup.js whether the build is whole and up to date.
writeFileSync('dist/.built', '');
