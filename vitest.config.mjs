import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { ENTRY_POINTS } from './scripts/entry-points.mjs';

// Tests import the package by its public names, and get the source.
const alias = ENTRY_POINTS.map(({ name, source }) => ({
  find: new RegExp(`^${name}$`),
  replacement: fileURLToPath(new URL(source, import.meta.url)),
}));

const project = (name, options) => ({ extends: true, test: { name, ...options } });
const quick = { testTimeout: 60_000, maxWorkers: 4 };
const slow = { testTimeout: 600_000, hookTimeout: 600_000, fileParallelism: false };

// These set nothing globally, so they share their processes and load the source once.
const ENGINE = 'test/{lifecycle,workers,holds,host,scopes,health,inspect,testing,cli}/**/*.test.ts';

export const shared = { oxc: { decorator: { legacy: true, emitDecoratorMetadata: true } }, resolve: { alias } };

export default defineConfig({
  ...shared,
  test: {
    coverage: { include: ['src/{lifecycle,workers,container,servers}/**'], reporter: ['text'] },
    projects: [
      project('unit', {
        include: ['{test,examples}/**/*.test.ts'],
        exclude: ['test/{real,consumers}/**', ENGINE],
        ...quick,
      }),
      project('unit-engine', { include: [ENGINE], isolate: false, ...quick }),
      project('real', { include: ['test/real/*.test.ts'], ...slow }),
      project('consumers', { include: ['test/consumers/*.test.ts'], ...slow }),
    ],
  },
});
