import { fileURLToPath } from 'node:url';
import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';
import { LAYERS, layout } from './scripts/lint/layout.js';

const root = fileURLToPath(new URL('.', import.meta.url));
const source = Object.keys(LAYERS).map((name) => (name.endsWith('.ts') ? name : `${name}/**/*.ts`));

export default typescript.config(
  { ignores: ['dist/', '.tap/', '**/generated/'] },
  js.configs.recommended,
  typescript.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: source,
    extends: [typescript.configs.recommendedTypeCheckedOnly],
    languageOptions: { parserOptions: { project: true, tsconfigRootDir: root } },
    plugins: { layout },
    rules: {
      'layout/layers': 'error',
      'layout/seams': 'error',
      'layout/circles': 'error',
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      // A method that need not wait is still async where its interface is, so that it rejects and does not throw.
      '@typescript-eslint/require-await': 'off',
    },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    // A guest's fault is no Error, since a stack trace for each would be slow.
    files: ['emulator/**/*.ts'],
    rules: { '@typescript-eslint/only-throw-error': 'off' },
  },
);
