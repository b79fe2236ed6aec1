import { expect, it } from 'vitest';
import { openPostgres } from '../../examples/bookings/drivers.js';
import { example, node, temporary } from '../support/processes.js';
import { dial } from '../support/sockets.js';
import { postgres } from './services.js';

it.each(['express', 'fastify'])('the %s example keeps a booking that is in flight at SIGTERM', async (name) => {
  const env = { PORT: '0', DATA_DIR: temporary() };
  const run = node([example(`${name}/main.js`)], { env });
  const port = await run.port();
  await run.said('Ready in');
  const status = async (path) =>
    (await fetch(`http://127.0.0.1:${port}${path}`, { headers: { connection: 'close' } })).status;
  expect(await status('/readyz')).toBe(200);

  const body = '{"seat":"12A","name":"Ada"}';
  const client = await dial(port);
  await client.send(
    `POST /bookings HTTP/1.1\r\nHost: test\r\nContent-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body.slice(0, 5)}`,
  );
  run.child.kill('SIGTERM');
  await run.said('Stopping: SIGTERM');
  expect(await Promise.all([status('/readyz'), status('/healthz')])).toEqual([503, 200]);
  await expect.poll(() => status('/healthz').catch(() => 'closed'), { timeout: 10_000 }).toBe('closed');
  await client.send(body.slice(5)).then(() => client.closed);

  expect([client.replies(), await run.exit]).toEqual([['201 close'], 0]);
  expect(run.log().flatMap((line) => /^(?:start|shutdown) \S+ ([A-Z]\S+)/.exec(line)?.[1] ?? [])).toEqual([
    'Database.connect',
    'BookingRepository.migrate',
    'Server.listen',
    'BookingRepository.recordRun',
    'Database.close',
  ]);

  const url = `http://127.0.0.1:${await node([example(`${name}/main.js`)], { env }).port()}/bookings`;
  expect(await (await fetch(url)).json()).toEqual([{ id: 1, seat: '12A', name: 'Ada' }]);
  expect((await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body })).status).toBe(
    409,
  );
});

it("refuses a query of a transaction that has ended, whose connection may be another request's", async () => {
  const driver = openPostgres((await postgres()).url);
  const kept = await driver.transaction(async (queries) => (await queries.query('select 1'), queries));
  await expect(kept.query('select 1').finally(() => driver.close())).rejects.toThrow('The transaction has ended');
});
