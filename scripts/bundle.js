// Replaces the two programs in dist/, the command and the worker, with ones that start in a third
// of the time. Node takes far longer to find and link some 300 modules than to run them, so each
// program becomes one script, with V8's bytecode beside it. The modules stay, for the library.
//
// A module still runs only when it is first imported, and its `import.meta.url` is still its own.
// It may not have a top-level await.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { WORKER_FLAGS } from '../dist/agent/service/worker.js';

const TOP = fileURLToPath(new URL('..', import.meta.url));
const DIST = join(TOP, 'dist');
/** With the flags that each starts under, since V8 refuses bytecode that was made under others. */
const PROGRAMS = { 'cli/main.js': [], 'agent/service/worker-main.js': WORKER_FLAGS };
/** The packages that nearly every run needs. The others are loaded from node_modules. */
const INCLUDED = ['commander', 'protobufjs', 'long'];

const ownModules = (entry) => ({
  name: 'own-modules',
  setup({ onLoad, onResolve }) {
    onResolve({ filter: /^[^./]/ }, ({ path }) =>
      INCLUDED.includes(path.split('/')[0]) ? undefined : { external: true },
    );
    onLoad({ filter: /\.js$/ }, ({ path }) => {
      if (!path.startsWith(DIST)) return undefined;
      const url = `new URL(${JSON.stringify(relative(dirname(entry), path))}, programUrl).href`;
      const contents = fs
        .readFileSync(path, 'utf8')
        .replace(/^#!.*/, '')
        .replaceAll('createRequire(import.meta.url)(', 'require(')
        .replaceAll('import.meta.url', url);
      return { contents };
    });
  },
});

function licences() {
  const texts = INCLUDED.map(
    (name) => `${name}\n\n${fs.readFileSync(join(TOP, 'node_modules', name, 'LICENSE'), 'utf8')}`,
  );
  return texts.join('\n').replace(/^/gm, '// ');
}

/** V8 ignores bytecode of another version of Node, and then compiles the script as usual. */
const launcher = (name, filename) => `#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Script } from 'node:vm';

const { url } = import.meta;
const script = new URL('${name}.bundle.js', url);
const cachedData = readFileSync(new URL('${name}.bytecode', url));
const options = { filename: '${filename}', cachedData };
new Script(readFileSync(script, 'latin1'), options).runInThisContext()(createRequire(url), url);
`;

/** Without --no-lazy, the bytecode would lack every function that has not yet run. */
const COMPILE = `
const [fs, v8, vm] = ['fs', 'v8', 'vm'].map(require);
const [, from, to, filename] = process.argv;
v8.setFlagsFromString('--no-lazy');
const script = new vm.Script(fs.readFileSync(from, 'latin1'), { filename });
v8.setFlagsFromString('--lazy');
fs.writeFileSync(to, script.createCachedData());
`;

for (const [path, flags] of Object.entries(PROGRAMS)) {
  const entry = join(DIST, path);
  const stem = entry.replace(/\.js$/, '');
  await build({
    entryPoints: [entry],
    outfile: `${stem}.bundle.js`,
    absWorkingDir: TOP,
    preserveSymlinks: true,
    bundle: true,
    minifyWhitespace: true,
    platform: 'node',
    format: 'cjs',
    supported: { 'dynamic-import': false },
    banner: { js: `(function (require, programUrl) {\n'use strict';` },
    footer: { js: `})\n${licences()}` },
    sourcemap: 'external',
    sourcesContent: false,
    plugins: [ownModules(entry)],
    logLevel: 'warning',
  });
  // esbuild escapes all but ASCII in strings, and leaves regular expressions as they are.
  const code = fs.readFileSync(`${stem}.bundle.js`, 'utf8');
  const escaped = (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  fs.writeFileSync(`${stem}.bundle.js`, code.replace(/[\x80-\uffff]/g, escaped));
  // Bytecode holds its script's name, which therefore cannot be a path. failure.ts knows this one.
  const filename = `xv6farm:${relative(DIST, stem)}.bundle.js`;
  const files = [`${stem}.bundle.js`, `${stem}.bytecode`, filename];
  const env = { ...process.env, NODE_OPTIONS: '' };
  execFileSync(process.execPath, [...flags, '-e', COMPILE, ...files], { env });
  fs.writeFileSync(entry, launcher(basename(stem), filename));
  fs.rmSync(`${entry}.map`, { force: true });
}
