import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** A folder of src/ may import only from the rows below its own. */
const LAYERS = [
  ['cli', 'testing', 'adapters'],
  ['app'],
  ['control'],
  ['host'],
  ['inspect'],
  ['container', 'health', 'http', 'workers'],
  ['lifecycle', 'decorators'],
  ['common'],
];

const importDirection = LAYERS.flatMap((row, depth) =>
  row.map((folder) => {
    const forbidden = LAYERS.slice(0, depth + 1)
      .flat()
      .filter((other) => other !== folder);
    const regex = `^(\\.\\./)+((${forbidden.join('|')})/|index\\.js$)|^tidewell`;
    const message = `${folder}/ may import only from the layers below it. See docs/architecture.md.`;
    return {
      files: [`src/${folder}/**`],
      rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
    };
  }),
);

export default defineConfig(
  globalIgnores(['dist', 'build', 'coverage', 'api', '**/node_modules']),
  js.configs.recommended,
  { files: ['**/*.{mjs,cjs}'], languageOptions: { globals: globals.node } },
  {
    files: ['**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: ['tsconfig.json', 'examples/tsconfig.json', 'test/tsconfig.json'] } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  {
    // Tests carry no annotations, and pass wrong values on purpose.
    files: ['test/**/*.ts', '**/*.test.ts'],
    rules: Object.fromEntries(
      [
        'explicit-function-return-type',
        'no-explicit-any',
        'no-unsafe-argument',
        'no-unsafe-assignment',
        'no-unsafe-call',
        'no-unsafe-member-access',
        'no-unsafe-return',
        'require-await',
      ].map((rule) => [`@typescript-eslint/${rule}`, 'off']),
    ),
  },
  importDirection,
);
