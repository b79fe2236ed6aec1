import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { PROVIDER_TRANSITIONS } from '../src/lifecycle/graph/providers.js';
import { APP_TRANSITIONS } from '../src/lifecycle/state/status.js';
import { GROUP_TRANSITIONS, WORKER_TRANSITIONS } from '../src/workers/tree/states.js';
import { ROOT } from './support/processes.js';

const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');

it('has no import circle, not even of types', () => {
  const files = readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' }).filter((name) =>
    name.endsWith('.ts'),
  );
  const importsOf = (file: string) =>
    [...read(`src/${file}`).matchAll(/from '(\.[^']*)\.js'/g)].map(([, path]) => join(dirname(file), `${path}.ts`));
  const done = new Set<string>();
  const visit = (file: string, path: string[]) => {
    expect(path).not.toContain(file);
    if (!done.has(file)) for (const next of importsOf(file)) visit(next, [...path, file]);
    done.add(file);
  };
  for (const file of files) visit(file, []);
  expect([done.size, importsOf('index.ts')]).toEqual([files.length, expect.arrayContaining(['app/app.ts'])]);
});

it.each([
  ['The app', APP_TRANSITIONS],
  ['A provider', PROVIDER_TRANSITIONS],
  ['A worker', WORKER_TRANSITIONS],
  ['A group', GROUP_TRANSITIONS],
])('shows the table of states that the code runs on: %s', (title, table) => {
  const rows = Object.entries(table).map(([state, moves]) => {
    const cells = Object.entries(moves as object).map(([event, next]) => `${event} → \`${next}\``);
    return `| \`${state}\` | ${cells.join(', ')} |\n`;
  });
  const section = read('docs/architecture.md').split(`### ${title}\n`)[1].split('\n#')[0];
  expect(section.split('| State | Events |\n|---|---|\n')[1]).toBe(rows.join(''));
});
