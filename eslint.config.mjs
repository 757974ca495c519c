import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

// A folder may import only the folders after it. See docs/architecture.md.
const LAYERS = ['compat', 'strategy', 'extract', 'binding', 'lifecycle', 'verify', 'keys', 'stores'];

const forbidImports = (files, group) => ({
  files,
  ignores: ['lib/index.ts'],
  rules: { 'no-restricted-imports': ['error', { patterns: [{ group, message: 'Imports point down.' }] }] },
});

export default defineConfig(
  { ignores: ['dist', 'coverage', 'reports', '.stryker-tmp'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['lib/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/only-throw-error': ['error', { allow: [{ from: 'file', name: 'Refusal' }] }],
    },
  },
  forbidImports(
    ['lib/*.ts'],
    LAYERS.map((layer) => `./${layer}/*`),
  ),
  LAYERS.map((layer, depth) =>
    forbidImports(
      [`lib/${layer}/*.ts`],
      ['../index', ...LAYERS.slice(0, depth).map((above) => `../${above}/*`)],
    ),
  ),
  { files: ['spec/package/fixtures/**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  // A parameter that is only declared changes how a callback is treated.
  { rules: { '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }] } },
);
