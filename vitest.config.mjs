import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { ENTRY_POINTS } from './scripts/entry-points.mjs';

// Tests import the package by its public names, and get the source.
const alias = ENTRY_POINTS.map(({ name, source }) => ({
  find: new RegExp(`^${name}$`),
  replacement: fileURLToPath(new URL(source, import.meta.url)),
}));

const project = (name, options) => ({ extends: true, test: { name, ...options } });
// Most of these tests wait for a socket or a process, so there are more workers than cores.
const quick = { testTimeout: 60_000, maxWorkers: 6 };
const slow = { testTimeout: 600_000, hookTimeout: 600_000, fileParallelism: false };

// These set nothing globally, so they share their processes and load the source once.
const ENGINE =
  'test/{lifecycle,workers,holds,host,scopes,health,inspect,testing,cli,container,control,servers,process,examples}/**/*.test.ts';

// What a test installs is pinned, with all that this needs, to the versions that were out on this day.
const PINNED_ON = '2026-12-24';
export const installs = process.env.NEWEST
  ? { npm_config_prefer_online: 'true' }
  : { npm_config_before: PINNED_ON, npm_config_prefer_offline: 'true' };

export const shared = { oxc: { decorator: { legacy: true, emitDecoratorMetadata: true } }, resolve: { alias } };

export default defineConfig({
  ...shared,
  test: {
    coverage: { include: ['src/{lifecycle,workers,container,extensions/servers}/**'], reporter: ['text'] },
    projects: [
      project('unit', {
        include: ['{test,examples}/**/*.test.ts'],
        exclude: ['test/{real,consumers,kubernetes}/**', ENGINE],
        ...quick,
      }),
      project('unit-engine', { include: [ENGINE], isolate: false, ...quick }),
      project('real', { include: ['test/real/*.test.ts'], ...slow }),
      project('kubernetes', { include: ['test/kubernetes/*.test.ts'], ...slow }),
      project('consumers', { include: ['test/consumers/*.test.ts'], env: installs, ...slow }),
    ],
  },
});
