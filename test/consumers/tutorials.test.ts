import { mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { expect, it } from 'vitest';
import { postgres } from '../real/services.js';
import { freePort, launch, ROOT } from '../support/processes.js';
import { usePackedPackage } from './project.js';

// The reader has the tarball in the folder where the tutorial begins.
const home = mkdtempSync(join(tmpdir(), 'tidewell-tutorials-'));
usePackedPackage(home);

const STEPS = /^```(?<language>\w+)\n(?<block>[^]*?)^```|Press Ctrl-C/gm;
const FILE_NAME = /^\/\/ (\S+)\n/;
const SERVICE = /^node dist\/main\.js\n$/;

/** Leaves out what differs between runs: clocks, counts, colours and spacing. */
const plain = (text: string) =>
  stripVTControlCharacters(text)
    .replace(/^[\d:]{8} (info|warn|error) +/, '')
    .replace(/\d[\d.]* ?(ms|s)\b/g, 'TIME')
    .replace(/\d+/g, 'NUMBER')
    .replace(/\s+/g, ' ')
    .trim();

/** What the page shows has to be among what was printed, in that order. `…` stands for what it leaves out. */
function missing(shown: string, printed: string) {
  const parts = shown.split(/\n|…/).map(plain);
  const whole = plain(printed);
  let from = 0;
  for (const part of parts) {
    const at = whole.indexOf(part, from);
    if (at < 0) return part;
    from = at + part.length;
  }
}

/** Writes each file of a page, runs each command, and compares each output. Gives how many outputs there were. */
async function follow(page: string, env = {}) {
  const text = readFileSync(join(ROOT, 'docs', page), 'utf8').replace(/\b3000\b/g, String(await freePort()));
  let cwd = home;
  let service: ReturnType<typeof launch> | undefined;
  let printed = '';
  let outputs = 0;
  for (const { groups } of text.matchAll(STEPS)) {
    const { language, block } = groups!;
    if (!language) {
      service!.child.kill('SIGINT');
      expect(await service!.exit).toBe(0);
      printed = service!.stdout + service!.stderr;
    } else if (language === 'text') {
      expect(missing(block, printed), printed).toBeUndefined();
      outputs++;
    } else if (SERVICE.test(block)) {
      service = launch('node', ['dist/main.js'], { cwd, env });
      await service.said('Ready in');
      printed = service.stdout + service.stderr;
    } else if (language === 'sh') {
      const run = launch('bash', ['-ec', `exec 2>&1\n${block}`], { cwd, env: { ...env, no_proxy: '127.0.0.1' } });
      const exit = await run.exit;
      printed = run.stdout;
      expect(exit, printed).toBe(/^FAIL|TIDEWELL_|Invalid settings/m.test(printed) ? 1 : 0);
      cwd = join(cwd, /\bcd (\S+)/.exec(block)?.[1] ?? '');
    } else if (FILE_NAME.test(block)) {
      const file = join(cwd, FILE_NAME.exec(block)![1]);
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, block);
    }
  }
  return outputs;
}

it('follows the tutorial for a NestJS app', async () => {
  expect(await follow('tutorial-nestjs.md')).toBe(6);
});

it('follows the tutorial for a new service', async () => {
  expect(await follow('tutorial-service.md', { DATABASE_URL: (await postgres()).url })).toBe(7);
});
