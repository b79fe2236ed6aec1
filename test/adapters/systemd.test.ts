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
