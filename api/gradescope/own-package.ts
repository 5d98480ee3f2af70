// Copies this very installation with its dependencies, so that an autograder runs the release that
// made it, and needs no registry.
import fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FarmError } from '../../protocol/index.js';

const PACKAGE = fileURLToPath(new URL('../../..', import.meta.url));

function findPackage(name: string, from: string): string {
  const folder = join(from, 'node_modules', name);
  if (fs.existsSync(join(folder, 'package.json'))) return fs.realpathSync(folder);
  if (dirname(from) === from) throw new FarmError(`${name} is not installed. Run npm install.`);
  return findPackage(name, dirname(from));
}

/** Each goes inside the package that needs it, which is right whatever versions they want. */
function copyDependencies(from: string, to: string, above: string[]): void {
  const manifest = fs.readFileSync(join(from, 'package.json'), 'utf8');
  const { dependencies = {} } = JSON.parse(manifest) as { dependencies?: object };
  for (const name of Object.keys(dependencies)) {
    const [source, target] = [findPackage(name, from), join(to, 'node_modules', name)];
    if (above.includes(source)) continue;
    const isNeeded = (path: string) =>
      basename(path) !== 'node_modules' && !/\.(map|ts)$/.test(path);
    fs.cpSync(source, target, {
      recursive: true,
      filter: (path) => path === source || isNeeded(path),
    });
    copyDependencies(source, target, [...above, source]);
  }
}

export function copyOwnPackage(to: string): void {
  // A course may have taken xv6/ out of its installation.
  for (const name of ['package.json', 'dist', 'xv6'].filter((it) => fs.existsSync(PACKAGE + it))) {
    fs.cpSync(PACKAGE + name, join(to, name), { recursive: true, dereference: true });
  }
  copyDependencies(PACKAGE, to, []);
}
