// Compiles the source into dist/, and copies beside it the files that tsc leaves behind: shell
// scripts, pages and generated JavaScript.
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const { status } = spawnSync(process.execPath, [tsc], { stdio: 'inherit' });
if (status !== 0) process.exit(status ?? 1);

const isSource = (path) => path.endsWith('.ts') && !path.endsWith('.d.ts');
for (const folder of JSON.parse(readFileSync('tsconfig.json', 'utf8')).include) {
  cpSync(folder, `dist/${folder}`, { recursive: true, filter: (path) => !isSource(path) });
}
chmodSync('dist/cli/main.js', 0o755);
// Its time tells setup.js whether the build is whole and up to date.
writeFileSync('dist/.built', '');
