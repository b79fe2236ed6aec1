import { readFileSync } from 'node:fs';

const { exports: entries } = JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8'));

/** Each name that users import, with the paths of its source and of its built types. `tidewell/register` exports nothing. */
export const ENTRY_POINTS = Object.entries(entries)
  .filter(([, entry]) => entry.module)
  .map(([path, entry]) => ({
    name: `tidewell${path.slice(1)}`,
    source: entry.default.replace('dist', 'src').replace(/js$/, 'ts'),
    types: entry.default.replace(/js$/, 'd.ts'),
  }));
