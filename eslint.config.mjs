import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** A folder of src/ may import only from the rows below its own. */
const LAYERS = [
  ['cli', 'testing', 'adapters'],
  ['leases'],
  ['app'],
  ['control', 'extensions/process'],
  ['host'],
  ['inspect', 'extensions/scopes', 'extensions/holds'],
  ['container', 'health', 'extensions/servers', 'workers'],
  ['extensions/operations', 'extensions/stalls', 'extensions/calls', 'extensions/queues'],
  ['lifecycle', 'decorators'],
  ['common'],
];

/** The same holds among the parts of these two folders, whose top-level files, except for `core.ts`, stand above all their parts. */
const PARTS = { lifecycle: ['phases', 'hooks', 'work', 'graph', 'state'], workers: ['tree', 'runs'] };

/** Code outside the core may import only its index. */
const INSIDE_CORE = {
  regex: '(^|/)lifecycle/(?!index\\.js$)',
  message: 'Import the core through lifecycle/index.js. See docs/architecture.md.',
};

/** A part may use the members of what it is handed, and may not reach through those to others. */
const CHAINS = [
  "MemberExpression[object.object.object.property.name='needs']",
  "MemberExpression[object.object.property.name=/^(host|runtime)$/][object.object.object.type!='ThisExpression']",
].map((selector) => ({ selector, message: 'Add what this reaches for to the Needs. See docs/architecture.md.' }));

function restrict(path, regexes) {
  const message = `${path}/ may import only from what is below it. See docs/architecture.md.`;
  const patterns = [INSIDE_CORE, ...regexes.map((regex) => ({ regex, message }))];
  return {
    files: [`src/${path}/**`],
    rules: { 'no-restricted-imports': ['error', { patterns }] },
  };
}

const importDirection = LAYERS.flatMap((row, depth) =>
  row.flatMap((folder) => {
    const above = LAYERS.slice(0, depth + 1)
      .flat()
      .filter((other) => other !== folder)
      // One extension reaches another without naming their shared folder.
      .map((other) => other.replace('extensions/', '(extensions/)?'));
    const upward = `^(\\.\\./)+((${above.join('|')})/|index\\.js$)|^tidewell`;
    const parts = (PARTS[folder] ?? []).map((part, index, all) => {
      const higher = [...all.slice(0, index).map((other) => `${other}/`), '(?!core\\.js$)[^/]+\\.js$'];
      return restrict(`${folder}/${part}`, [upward, `^\\.\\./(${higher.join('|')})`]);
    });
    return [restrict(folder, [upward]), ...parts];
  }),
);

export default defineConfig(
  globalIgnores(['dist', 'build', 'coverage', 'api', '.stryker-tmp', '**/node_modules']),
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
  { files: ['src/**'], rules: { 'no-restricted-syntax': ['error', ...CHAINS] } },
  { files: ['src/index.ts'], rules: { 'no-restricted-imports': ['error', { patterns: [INSIDE_CORE] }] } },
  importDirection,
  {
    // What these can do, a user's integration can do. Two files are shared with Tidewell's own container: BullMQ's Worker, and cron times.
    files: ['src/adapters/nestjs/integrations/**'],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            {
              regex:
                '^(?!node:|rxjs$|@nestjs/(common|core)$|(\\.\\./){3,4}index\\.js$|(\\.\\./){1,2}integration\\.js$|(\\.\\./){3}(extensions/queues/bullmq-worker|common/options/cron)\\.js$|\\./|\\.\\./(amqp-consumers|providers)\\.js$)',
              message: 'An integration may import only public entry points. See docs/integrations.md.',
            },
          ],
        },
      ],
    },
  },
);
