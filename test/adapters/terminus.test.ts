import { once } from 'node:events';
import * as http from 'node:http';
import * as http2 from 'node:http2';
import type { AddressInfo } from 'node:net';
import * as real from '@godaddy/terminus';
import { mountHealth } from 'tidewell';
import { createTerminus, HealthCheckError } from 'tidewell/terminus';
import { expect, it, onTestFinished, vi } from 'vitest';
import { appOf, sleep } from '../support/index.js';
import { script } from '../support/processes.js';
import { dial, get, LOCAL, upgrade } from '../support/sockets.js';

const NO_SIGNAL = { signal: 'none' };

/** Each server answers `/` at once, and `/slow` 300 ms after it is asked. */
const user = (...options: string[]) =>
  script(`
    const { createTerminus } = require('tidewell/terminus');
    for (const options of [${options.join()}]) {
      const server = require('http').createServer(({ url }, reply) => {
        if (url === '/') reply.end('hello');
        else say('handling');
        if (url === '/slow') setTimeout(() => reply.end('done'), 300);
      }).on('upgrade', (_, socket) => (say('upgraded'), socket.resume().on('end', () => socket.end())));
      createTerminus(server, { onSignal: async () => say('closed'), ...options }).listen(0, '127.0.0.1', () => say('port ' + server.address().port));
    }`);

it('answers on a socket that was idle at the signal, ends an upgraded one, and raises the signal again in silence', async () => {
  const run = user(`{ timeout: 600000, beforeShutdown: async () => say('stopping') }`);
  const port = Number((await run.said(/port (\d+)/))[1]);
  const [idle, socket] = [await dial(port), await dial(port)];
  await Promise.all([idle.send(get()), idle.got('hello'), socket.send(upgrade()), run.said('upgraded')]);
  run.child.kill();
  await socket.closed;
  await idle.send(get('/slow'));
  expect([await run.exit, run.lines().slice(2), run.stderr]).toEqual([
    'SIGTERM',
    ['stopping', 'handling', 'closed'],
    '',
  ]);
  expect(idle.replies()).toEqual(['200 keep-alive', '200 close']);
});

it('cuts at its timeout, and with useExit0 exits only when every server has drained', async () => {
  const run = user('{ useExit0: true, timeout: 50 }', '{ useExit0: true, timeout: 5000 }');
  const [, ...ports] = await run.said(/port (\d+)\nport (\d+)/);
  const [hung, slow] = await Promise.all(ports.map((port) => dial(Number(port))));
  await Promise.all([hung.send(get('/hang')), slow.send(get('/slow')), run.said('handling\nhandling')]);
  run.child.kill();
  await Promise.all([hung.closed, slow.closed]);
  expect([await run.exit, hung.text, slow.replies(), run.lines().slice(-2)]).toEqual([
    0,
    '',
    ['200 close'],
    ['closed', 'closed'],
  ]);
});

it("changes the replies of no other user of terminus, and shares that package's error", async () => {
  onTestFinished(() => void process.removeAllListeners('none'));
  const healthChecks = { '/health': async () => undefined };
  const serve = async (create, status) => {
    const server = create(
      http.createServer(() => undefined),
      { ...NO_SIGNAL, healthChecks, statusOkResponse: { status } },
    );
    onTestFinished(() => void server.close());
    await once(server.listen(LOCAL), 'listening');
    return `http://127.0.0.1:${server.address().port}/health`;
  };
  const urls = [
    await serve(real.createTerminus, 'theirs'),
    await serve(createTerminus, 'first'),
    await serve(createTerminus, 'second'),
  ];
  mountHealth(http.createServer(), appOf([]).health);
  const bodies = await Promise.all(urls.map(async (url) => (await fetch(url)).json()));
  expect([bodies, HealthCheckError]).toEqual([
    [{ status: 'theirs' }, { status: 'first' }, { status: 'second' }],
    real.HealthCheckError,
  ]);
});

it('keeps nothing of the requests on an HTTP/2 server, and drains it through server.stop', async () => {
  onTestFinished(() => void process.removeAllListeners('none'));
  const server: any = createTerminus(
    http2.createServer((_, reply) => void sleep(50).then(() => reply.end('done'))),
    NO_SIGNAL,
  );
  await once(server.listen(LOCAL), 'listening');
  const reply = http2
    .connect(`http://127.0.0.1:${(server.address() as AddressInfo).port}`)
    .request()
    .toArray();
  await once(server, 'request');
  const wasGraceful = await new Promise((done) => server.stop((_, graceful) => done(graceful)));
  expect([String(await reply), wasGraceful, server._pendingSockets.size]).toEqual(['done', true, 0]);
});

it('with timeout: Infinity, writes off the handler of a client that has left after ten seconds', async () => {
  onTestFinished(() => void process.removeAllListeners('none'));
  const server: any = createTerminus(
    http.createServer(() => undefined),
    { ...NO_SIGNAL, timeout: Infinity },
  );
  await once(server.listen(LOCAL), 'listening');
  const client = await dial(server.address().port);
  const [[, reply]] = await Promise.all([once(server, 'request'), client.send(get())]);
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  client.socket.destroy();
  await once(reply, 'close');
  const stopped = new Promise((done) => server.stop((_, graceful) => done(graceful)));
  vi.advanceTimersByTime(9999);
  expect(vi.getTimerCount()).toBe(1);
  vi.advanceTimersByTime(1);
  expect(await stopped).toBe(true);
});
