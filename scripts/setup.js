// Makes a fresh clone ready: system packages, npm packages and the build. It runs before anything is
// installed, so it imports only Node's own modules.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { installSystemPackages } from './system-packages.js';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));

function run(command, args) {
  // Progress belongs on stderr: stdout is for results.
  const { status, error } = spawnSync(command, args, { cwd: ROOT, stdio: ['ignore', 2, 2] });
  if (status === 0) return;
  console.error(`xv6farm: \`${command} ${args.join(' ')}\` failed. ${error?.message ?? ''}`);
  process.exit(2);
}

/** When a file, or anything in a folder, last changed; 0 if there is none. */
function changedAt(path) {
  if (!existsSync(path)) return 0;
  const stats = statSync(path);
  const inside = stats.isDirectory() ? readdirSync(path) : [];
  return Math.max(stats.mtimeMs, ...inside.map((name) => changedAt(join(path, name))));
}

function isOlder(product, sources) {
  const madeAt = changedAt(join(ROOT, product));
  return sources.some((source) => changedAt(join(ROOT, source)) > madeAt);
}

/** As cli/main.ts does, which is not compiled yet. */
function requireNode() {
  const { engines } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const least = engines.node.replace('>=', '');
  if (process.versions.node.localeCompare(least, 'en', { numeric: true }) >= 0) return;
  console.error(`xv6farm: this is Node ${process.versions.node}. Install ${least} or later.`);
  process.exit(2);
}

/** Does only what is missing or out of date. Exits with advice where it cannot. */
export function setUp({ forTests }) {
  requireNode();
  installSystemPackages({ forTests });
  if (isOlder('node_modules/.package-lock.json', ['package-lock.json'])) {
    run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund']);
  }
  const { include } = JSON.parse(readFileSync(join(ROOT, 'tsconfig.json'), 'utf8'));
  if (isOlder('dist/.built', [...include, 'scripts', 'tsconfig.json'])) {
    console.error('xv6farm: compiling');
    run(process.execPath, ['scripts/build.js']);
  }
}
