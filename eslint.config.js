import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';
import { LAYERS, layout } from './scripts/lint/layout.js';

const source = Object.keys(LAYERS).map((name) => (name.endsWith('.ts') ? name : `${name}/**/*.ts`));

export default typescript.config(
  { ignores: ['dist/', '.tap/', '**/generated/'] },
  js.configs.recommended,
  typescript.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: source,
    plugins: { layout },
    rules: {
      'layout/layers': 'error',
      'layout/seams': 'error',
      'layout/circles': 'error',
      '@typescript-eslint/explicit-module-boundary-types': 'error',
    },
  },
);
