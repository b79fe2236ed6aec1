import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { script, temporary } from '../support/processes.js';

it('notifies systemd, and feeds its watchdog only while liveness passes', async () => {
  const bin = temporary();
  writeFileSync(join(bin, 'systemd-notify'), '#!/bin/sh\necho "$1" >> "$NOTIFY_SOCKET"\n', { mode: 0o755 });
  const sent = join(bin, 'sent');
  const run = script(
    `const fs = require('fs');
    bootstrap(root()).then(async (app) => {
      require('tidewell/systemd').notifySystemd(app);
      await app.lifecycle.waitUntil(() => fs.existsSync(process.env.NOTIFY_SOCKET) && fs.readFileSync(process.env.NOTIFY_SOCKET, 'utf8').includes('WATCHDOG'), { interval: 5 });
      let checks = 0;
      app.health.addLiveness('stuck', () => (fs.appendFileSync(process.env.NOTIFY_SOCKET, 'down\\n'), ++checks < 0));
      await app.lifecycle.waitUntil(() => checks > 2, { interval: 5 });
    });`,
    { env: { PATH: bin, NOTIFY_SOCKET: sent, WATCHDOG_USEC: '150000' } },
  );
  expect(await run.exit).toBe(0);
  expect(readFileSync(sent, 'utf8')).toMatch(/^READY=1\n(WATCHDOG=1\n)+(down\n){3,}STOPPING=1\n/);
});

it("keeps systemd's variables from a child, unless it is given other values", async () => {
  const run = script(
    `const show = (env) => childProcess('sh', ['-c', 'echo "[$NOTIFY_SOCKET$WATCHDOG_USEC$WATCHDOG_PID]"'], { env });
    bootstrap(root()).then(async ({ supervisor }) => {
      for (const [name, env] of Object.entries({ plain: undefined, spread: { ...process.env }, own: { NOTIFY_SOCKET: 'other' } }))
        await supervisor.add({ name, once: true, run: show(env) }).waitFor('stopped');
    });`,
    { env: { NOTIFY_SOCKET: 'ours', WATCHDOG_USEC: '1', WATCHDOG_PID: '1' } },
  );
  expect([await run.exit, run.lines()]).toEqual([0, ['[]', '[]', '[other]']]);
});
