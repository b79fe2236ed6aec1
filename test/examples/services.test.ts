import { describe, expect, it } from 'vitest';
import { CLI, example, freePort, node, program, temporary } from '../support/processes.js';
import { dial } from '../support/sockets.js';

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

describe.each([0, 200])('with a drain delay of %i ms, 64 keep-alive clients lose nothing', (drainDelay) => {
  it.each([
    [
      'node:http',
      `servers.listen(tidewell.mountHealth(http.createServer((request, reply) => request.resume().on('end', () => work().then((text) => reply.end(text)))), health), at)`,
    ],
    [
      'Express',
      `servers.listen(http.createServer(require('express')().use(require('tidewell/express').healthRoutes(health), require('express').json()).post('/', async (_, reply) => reply.send(await work()))), at)`,
    ],
    [
      'Fastify',
      `require('tidewell/fastify').serveFastify(servers, require('fastify')().register(require('tidewell/fastify').healthRoutes(health)).post('/', work), at)`,
    ],
  ])('on %s', async (_, listen) => {
    const port = await freePort();
    const service = program(`
      const http = require('http');
      const at = { port: ${port}, host: '127.0.0.1' };
      let open = true;
      const work = () => sleep(Math.random() * 5).then(() => (open ? 'ok' : Promise.reject(new Error('closed'))));
      bootstrap(root(part('db', [], { onShutdown: () => (open = false) })), { drainDelay: ${drainDelay} }).then(({ servers, health }) => ${listen});`);
    const run = node([
      CLI,
      'drill',
      '--json',
      '--url',
      `http://127.0.0.1:${port}/`,
      '--body',
      '{}',
      '--clients',
      '64',
      '--duration',
      '500ms',
      '--',
      process.execPath,
      service,
    ]);
    await run.exit;
    const result = JSON.parse(run.stdout);
    expect(result).toMatchObject({ ok: true, reset: 0, failed: 0, rounds: [{ exitCode: 0, livenessHeld: true }] });
    expect(result.rounds[0].statuses[200]).toBeGreaterThanOrEqual(64);
  });
});
