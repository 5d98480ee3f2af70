// Makes the two programs in dist/, the command and the worker, start in a quarter of the time. Node
// takes far longer to find, link and compile some 300 modules than to run them. So modules that are
// always loaded together become one chunk in dist/bundle/, with V8's bytecode beside it. The modules
// stay, for the library.
//
// A chunk is read only when one of its modules is first imported. A module's `import.meta.url` is
// still its own. It may not have a top-level await, or export a variable that changes.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { basename, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build, transform } from 'esbuild';
import { WORKER_FLAGS } from '../dist/agent/service/fork.js';

const TOP = fileURLToPath(new URL('..', import.meta.url));
const DIST = join(TOP, 'dist');
const BUNDLE = join(DIST, 'bundle');
/** With the flags that each starts under, since V8 refuses bytecode that was made under others. */
const PROGRAMS = {
  command: { entry: 'cli/main.js', flags: [] },
  worker: { entry: 'agent/service/worker-main.js', flags: WORKER_FLAGS },
};
/** The packages that nearly every run needs. The others are loaded from node_modules. */
const INCLUDED = ['commander', 'protobufjs', 'long'];

const ownModules = {
  name: 'own-modules',
  setup({ onLoad, onResolve }) {
    onResolve({ filter: /^[^./]/ }, ({ path }) =>
      INCLUDED.includes(path.split('/')[0]) ? undefined : { external: true },
    );
    onLoad({ filter: /\.js$/ }, ({ path }) => {
      if (!path.startsWith(DIST)) return undefined;
      const url = `new URL(${JSON.stringify(relative(BUNDLE, path))}, bundleUrl).href`;
      const contents = fs
        .readFileSync(path, 'utf8')
        .replace(/^#!.*/, '')
        .replaceAll('createRequire(import.meta.url)(', 'require(')
        .replaceAll('import.meta.url', url);
      return { contents };
    });
  },
};

/** Without --no-lazy, the bytecode would lack every function that has not yet run. */
const COMPILE = `
const [fs, v8, vm] = ['fs', 'v8', 'vm'].map(require);
const [, program, ...chunks] = process.argv;
v8.setFlagsFromString('--no-lazy');
const scripts = chunks.map(
  (name) => new vm.Script(fs.readFileSync(name, 'latin1'), { filename: 'xv6farm:bundle/' + name }),
);
v8.setFlagsFromString('--lazy');
fs.mkdirSync(program);
chunks.forEach((name, at) =>
  fs.writeFileSync(program + '/' + name + '.bytecode', scripts[at].createCachedData()),
);
`;

/** esbuild splits only ES modules, and V8's bytecode can be had only of a script. */
async function writeAsScript({ path, text }) {
  const { code, map } = await transform(text, {
    format: 'cjs',
    minifyWhitespace: true,
    supported: { 'dynamic-import': false },
    banner: `(function (require, module, bundleUrl, toEsm__) {\n'use strict';`,
    footer: '})',
    sourcefile: basename(path),
    sourcemap: 'external',
    sourcesContent: false,
  });
  // esbuild escapes all but ASCII in strings, and leaves regular expressions as they are.
  const escaped = (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  // The loader's helper has a name of the same length, which keeps the source map true.
  const script = code.replace(/\b__toESM2?\(require\(/g, (call) =>
    'toEsm__(require('.padStart(call.length),
  );
  fs.writeFileSync(path, script.replace(/[\x80-\uffff]/g, escaped));
  fs.writeFileSync(`${path}.map`, map);
}

const { outputFiles, metafile } = await build({
  entryPoints: Object.entries(PROGRAMS).map(([out, { entry }]) => ({ in: join(DIST, entry), out })),
  outdir: BUNDLE,
  absWorkingDir: TOP,
  preserveSymlinks: true,
  bundle: true,
  splitting: true,
  platform: 'node',
  format: 'esm',
  sourcemap: 'inline',
  sourcesContent: false,
  metafile: true,
  write: false,
  plugins: [ownModules],
  logLevel: 'warning',
});
fs.mkdirSync(BUNDLE);
await Promise.all(outputFiles.map(writeAsScript));

for (const [program, { flags }] of Object.entries(PROGRAMS)) {
  // A set's iterator also visits what is added on the way.
  const reached = new Set([`dist/bundle/${program}.js`]);
  for (const chunk of reached) {
    for (const { path, external } of metafile.outputs[chunk].imports) {
      if (!external) reached.add(path);
    }
  }
  const chunks = [...reached].map((path) => basename(path));
  const options = { cwd: BUNDLE, env: { ...process.env, NODE_OPTIONS: '' } };
  execFileSync(process.execPath, [...flags, '-e', COMPILE, program, ...chunks], options);
}

const licence = (name) => fs.readFileSync(join(TOP, 'node_modules', name, 'LICENSE'), 'utf8');
const FILES = {
  'bundle/LICENSES': INCLUDED.map((name) => `${name}\n\n${licence(name)}`).join('\n'),
  'bundle/loader.cjs': fs.readFileSync(new URL('bundle-loader.cjs', import.meta.url)),
  'agent/service/worker-main.cjs': "require('../../bundle/loader.cjs')('worker');\n",
  'cli/main.js': `#!/usr/bin/env node
import { createRequire } from 'node:module';

createRequire(import.meta.url)('../bundle/loader.cjs')('command');
`,
};
for (const [path, text] of Object.entries(FILES)) {
  fs.writeFileSync(join(DIST, path), text, { mode: path === 'cli/main.js' ? 0o755 : 0o644 });
}
fs.rmSync(join(DIST, 'cli/main.js.map'), { force: true });
