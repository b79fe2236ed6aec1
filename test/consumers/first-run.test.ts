import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, it, onTestFinished } from 'vitest';
import { freePort, launch, node, ROOT, temporary } from '../support/processes.js';

it('starts the example from a fresh clone with a small install, saying what it does, and reads a Windows env file', async () => {
  const cwd = temporary();
  execFileSync('git', ['clone', '--quiet', ROOT, cwd]);
  const first = launch('npm', ['start'], { cwd, env: { PORT: '0' }, detached: true });
  onTestFinished(
    () => void (first.child.signalCode ?? first.child.exitCode ?? process.kill(-first.child.pid!, 'SIGKILL')),
  );
  expect(await (await fetch(`http://127.0.0.1:${await first.port()}`)).text()).toContain('curl');
  expect(first.stderr).toMatch(/Installing[^]*Building[^]*Starting/);
  expect(parseInt(execFileSync('du', ['-sm', 'node_modules'], { cwd, encoding: 'utf8' }))).toBeLessThan(260);
  process.kill(-first.child.pid!, 'SIGINT');
  await first.exit;

  const port = await freePort();
  writeFileSync(
    join(cwd, '.env'),
    `\uFEFFPORT = "${port}" \r\nHOST='127.0.0.1'\r\nDATABASE_URL=\r\nDRAIN_DELAY=\u00a0200 MS\r\n`,
  );
  const second = node(['--env-file=.env', 'build/start/main.js'], { cwd });
  expect(await second.port()).toBe(port);
  await second.said('Ready in').then(() => second.child.kill());
  expect([await second.exit, second.stderr]).toEqual([0, expect.stringContaining('another 200 ms')]);
});

it("installs from the git URL with pnpm, by the README's line", () => {
  const cwd = temporary();
  const [, line] = /`(pnpm add --allow-build.*?)`/.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'))!;
  const commit = execFileSync('git', ['rev-parse', 'HEAD'], { cwd: ROOT, encoding: 'utf8' }).trim();
  const env = { ...process.env, URL: `git+${pathToFileURL(ROOT).href}#${commit}` };
  writeFileSync(join(cwd, 'package.json'), '{}');
  execFileSync('sh', ['-c', `npx -y ${line.replace('pnpm', 'pnpm@10')}`], { cwd, env, stdio: 'pipe' });
  expect(execFileSync('node', ['-p', `typeof require('tidewell').bootstrap`], { cwd, encoding: 'utf8' })).toBe(
    'function\n',
  );
});
