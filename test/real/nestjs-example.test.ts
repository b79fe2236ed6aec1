import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { example, freePort, node, temporary } from '../support/processes.js';

it('runs the example as a process', async () => {
  const env = { PORT: String(await freePort()), JOURNAL: join(temporary(), 'journal') };
  const run = node([example('nestjs/main.js')], { env });
  await run.said('Ready in');
  expect(await node([example('nestjs/main.js')], { env }).exit).toBe(1);
  const post = (body) =>
    fetch(`http://127.0.0.1:${env.PORT}/notes`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
    });
  expect([(await post('{"note":"hi"}')).status, (await post('{}')).status]).toEqual([201, 400]);
  run.child.kill();
  expect([await run.exit, readFileSync(env.JOURNAL, 'utf8')]).toEqual([0, '"hi"\n']);
});
