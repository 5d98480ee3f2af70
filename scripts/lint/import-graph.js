// Which source file imports which. Imports of types alone count, which is why this is not
// eslint-plugin-import's no-cycle: that rule passes over them.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import typescript from 'typescript';

/** The source file that `specifier` names in `file`, or undefined for a package. */
export function resolveImport(file, specifier) {
  if (!specifier.startsWith('.')) return undefined;
  return resolve(dirname(file), specifier).replace(/\.js$/, '.ts');
}

const importsByFile = new Map();

function importsOf(file) {
  if (!importsByFile.has(file)) {
    const text = existsSync(file) ? readFileSync(file, 'utf8') : '';
    const specifiers = typescript.preProcessFile(text).importedFiles.map((each) => each.fileName);
    importsByFile.set(
      file,
      specifiers.flatMap((specifier) => resolveImport(file, specifier) ?? []),
    );
  }
  return importsByFile.get(file);
}

/** A shortest chain of imports from `start` to `goal`, both included, if there is one. */
export function importChain(start, goal) {
  const chains = new Map([[start, [start]]]);
  for (const [file, chain] of chains) {
    if (file === goal) return chain;
    for (const next of importsOf(file)) {
      if (!chains.has(next)) chains.set(next, [...chain, next]);
    }
  }
  return undefined;
}
