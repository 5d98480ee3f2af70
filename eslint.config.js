import { pathToFileURL } from 'node:url';
import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** What each top-level folder may import, always through that folder's index or its version. */
const layers = {
  emulator: [],
  gdbstub: ['emulator'],
  suite: [],
  protocol: [],
  agent: ['protocol', 'suite', 'emulator', 'gdbstub'],
  coordinator: ['protocol', 'suite'],
  cli: ['protocol', 'suite', 'emulator', 'gdbstub', 'agent', 'coordinator'],
};

const importRule = {
  create(context) {
    const root = new URL('.', import.meta.url);
    const parts = (url) => url.pathname.slice(root.pathname.length).split('/');
    const file = pathToFileURL(context.filename);
    const [from] = parts(file);
    const check = ({ source }) => {
      if (typeof source?.value !== 'string' || !source.value.startsWith('.')) return;
      const [to, ...rest] = parts(new URL(source.value, file));
      if (to === from) return;
      if (!layers[from].includes(to)) {
        context.report({ node: source, message: `${from}/ may not import ${to}/.` });
      } else if (!['index.js', 'version.js'].includes(rest.join('/'))) {
        context.report({ node: source, message: `Import ${to}/ through its index.` });
      }
    };
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
    };
  },
};

export default typescript.config(
  { ignores: ['dist/', '.tap/', '**/generated/'] },
  js.configs.recommended,
  typescript.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: Object.keys(layers).map((folder) => `${folder}/**/*.ts`),
    plugins: { layout: { rules: { imports: importRule } } },
    rules: {
      'layout/imports': 'error',
      '@typescript-eslint/explicit-module-boundary-types': 'error',
    },
  },
);
