import { describe, expect, it } from 'vitest';
import { CLI, freePort, node, program } from '../support/processes.js';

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
