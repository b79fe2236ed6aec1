import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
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

it('links to each table of states, in the file that has it', () => {
  const links = [...read('docs/architecture.md').matchAll(/\[`([A-Z_]+)`\]\(\.\.\/(src\/.*?)\)/g)];
  expect(links.map(([, table]) => table)).toEqual(expect.arrayContaining(['APP_TRANSITIONS', 'WORKER_TRANSITIONS']));
  for (const [, table, file] of links) expect(read(file)).toContain(`const ${table}:`);
});

it('shows in CONTRIBUTING.md the extension that a test runs', () => {
  const example = read('test/lifecycle/example/ready-file.ts');
  expect(read('CONTRIBUTING.md')).toContain(example.replace('../../../src/', '../../'));
});
