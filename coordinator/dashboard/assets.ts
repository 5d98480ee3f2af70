// The files that the page may load, all from this package and its dependencies. A request's path is
// only ever a key into this table.

import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { extname } from 'node:path';
import { fileURLToPath } from 'node:url';

/** What the page imports by name, and the file of that package which a browser can load. */
export const LIBRARIES: Record<string, string> = {
  '@xterm/xterm': '@xterm/xterm/lib/xterm.mjs',
  '@xterm/addon-fit': '@xterm/addon-fit/lib/addon-fit.mjs',
  morphdom: 'morphdom/dist/morphdom-esm.js',
};

const TERMINAL_STYLES = '@xterm/xterm/css/xterm.css';
const SHARED_STYLES = ['page', 'overview', 'grid', 'panel', 'code'].map(
  (name) => `reports/html/${name}.css`,
);
const SHARED_SCRIPTS = ['escape', 'marks', 'html/tag', 'html/filter', 'html/grid', 'html/overview'];

const TYPES: Record<string, string> = {
  '.css': 'text/css',
  '.js': 'text/javascript',
  '.mjs': 'text/javascript',
  '.svg': 'image/svg+xml',
};

const pageFiles = readdirSync(new URL('page', import.meta.url))
  .filter((name) => extname(name) in TYPES)
  .map((name) => `dashboard/page/${name}`);

/** In the order in which they apply. */
export const STYLES = [
  TERMINAL_STYLES,
  ...SHARED_STYLES,
  ...pageFiles.filter((path) => path.endsWith('.css')),
];

const sharedScripts = ['score.js', ...SHARED_SCRIPTS.map((name) => `reports/${name}.js`)];
const OWN = [...pageFiles, ...SHARED_STYLES, ...sharedScripts];
const FOREIGN = [...Object.values(LIBRARIES), TERMINAL_STYLES];

export function findAsset(path: string): { file: string; type: string } | undefined {
  const type = TYPES[extname(path)];
  if (FOREIGN.includes(path)) return { file: createRequire(import.meta.url).resolve(path), type };
  if (!OWN.includes(path)) return undefined;
  return { file: fileURLToPath(new URL(`../${path}`, import.meta.url)), type };
}
