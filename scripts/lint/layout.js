// The rules on what may import what, as an ESLint plugin. docs/architecture.md gives the reasons.
import { relative, sep } from 'node:path';
import { importChain, resolveImport } from './import-graph.js';

/** All but the first are parts of a folder that can be loaded without the rest of it. */
const ENTRY_POINTS = ['index.ts', 'version.ts', 'disk-image.ts', 'arch/index.ts'];

/** What each top-level folder may import, always through one of those files. */
export const LAYERS = {
  emulator: [],
  gdbstub: ['emulator'],
  suite: [],
  protocol: [],
  agent: ['protocol', 'suite', 'emulator', 'gdbstub'],
  coordinator: ['protocol', 'suite'],
  api: ['protocol', 'suite', 'emulator', 'gdbstub', 'agent', 'coordinator'],
  cli: ['protocol', 'suite', 'emulator', 'gdbstub', 'agent', 'coordinator', 'api'],
  'index.ts': ['protocol', 'emulator', 'gdbstub', 'coordinator', 'api'],
};

/**
 * The parts that can be added without touching the rest. `pattern` finds a part's name in the path
 * of its files. Other code reaches it only through the registry of its top-level folder.
 */
const SEAMS = [
  {
    kind: 'architecture',
    pattern: /\/(x86|riscv64)(?:\/|\.ts$)/,
    registries: ['emulator/index.ts', 'gdbstub/arch/index.ts', 'agent/arch/index.ts'],
  },
  {
    kind: 'suite format',
    pattern: /^(?:suite|agent\/formats)\/([^/]+)\//,
    registries: ['suite/index.ts', 'suite/formats.ts', 'agent/formats/index.ts'],
  },
];

function layerProblem(importer, imported) {
  const [from] = importer.split('/');
  const [to, ...rest] = imported.split('/');
  if (to === from) return undefined;
  if (!LAYERS[from].includes(to)) return `${from} may not import ${to}.`;
  if (ENTRY_POINTS.includes(rest.join('/'))) return undefined;
  return `Import ${to} through its index.`;
}

function seamProblem(importer, imported) {
  for (const { kind, pattern, registries } of SEAMS) {
    const name = pattern.exec(imported)?.[1];
    if (!name || name === pattern.exec(importer)?.[1] || registries.includes(importer)) continue;
    return `Only its own files and ${registries.join(', ')} may import the ${kind} ${name}.`;
  }
  return undefined;
}

/** A rule that asks `problemOf` about each relative import, with paths as `name` gives them. */
function importRule(problemOf) {
  return {
    create(context) {
      const name = (file) => relative(context.cwd, file).replaceAll(sep, '/');
      const check = ({ source }) => {
        const imported =
          typeof source?.value === 'string' && resolveImport(context.filename, source.value);
        const message = imported && problemOf(context.filename, imported, name);
        if (message) context.report({ node: source, message });
      };
      return {
        ImportDeclaration: check,
        ImportExpression: check,
        TSImportType: check,
        ExportAllDeclaration: check,
        ExportNamedDeclaration: check,
      };
    },
  };
}

export const layout = {
  rules: {
    layers: importRule((file, imported, name) => layerProblem(name(file), name(imported))),
    seams: importRule((file, imported, name) => seamProblem(name(file), name(imported))),
    circles: importRule((file, imported, name) => {
      const chain = importChain(imported, file);
      return chain && `Import circle: ${[file, ...chain].map(name).join(' -> ')}.`;
    }),
  },
};
