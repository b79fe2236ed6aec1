import { once } from 'node:events';
import * as http from 'node:http';
import * as https from 'node:https';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { script, temporary } from '../support/processes.js';
import { certificate, LOCAL } from '../support/sockets.js';
import { FINISHED, NOT_SLOWED, stopDuring } from '../support/unawaited.js';

const ROUTES: Record<string, http.RequestListener> = {
  '/now': (_, reply) => reply.end(),
  '/slow': (request, reply) => request.resume().on('end', () => setTimeout(() => reply.end(), 200)),
  '/slow-body': (_, reply) =>
    reply.setHeader('content-length', 2).write('a', () => setTimeout(() => reply.end('b'), 300)),
  '/model': (_, reply) => setTimeout(() => reply.end('forty-two'), 900),
  '/20kB': (_, reply) => reply.end(Buffer.alloc(20_000)),
  '/5MB': (_, reply) => reply.end(Buffer.alloc(5e6)),
  '/events': (_, reply) => reply.writeHead(200, { 'Content-Type': 'text/event-stream' }).flushHeaders(),
  '/never': () => undefined,
};

async function upstream(secure = false) {
  const server = secure ? https.createServer(certificate()) : http.createServer();
  server.on('request', (request, reply) => ROUTES[request.url!.split('?')[0]](request, reply));
  onTestFinished(() => server.close().closeAllConnections());
  await once(server.listen(LOCAL), 'listening');
  const host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { host, url: `http${secure ? 's' : ''}://${host}` };
}

const viaNode = (url: string, then = `reply.resume().on('end', done)`) =>
  `await new Promise((done) => require('${url.split(':')[0]}').get('${url}', (reply) => ${then}))`;

describe('before the first shutdown hook, a stop waits', () => {
  it.each([false, true])("for a chain of requests and for each one's body, with TLS: %s", async (secure) => {
    const { url } = await upstream(secure);
    const viaFetch = (path: string) => `await (await fetch('${url}${path}')).text()`;
    const work = [viaFetch('/slow'), viaNode(`${url}/slow-body`), viaFetch('/slow-body'), viaNode(`${url}/slow`)].join(
      ';',
    );
    expect(await stopDuring({ work })).toMatchObject(FINISHED);
  });

  it('for an upload that has not been ended yet', async () => {
    const work = `const request = require('http').request('${(await upstream()).url}/slow', { method: 'POST' });
      request.write('a');
      await sleep(400);
      await require('events').once(request.end('b'), 'response')`;
    expect(await stopDuring({ work, after: 100 })).toMatchObject(FINISHED);
  });

  it('for a call that follows a long computation in the thread pool', async () => {
    const { url } = await upstream();
    const hash = `await require('util').promisify(require('crypto').pbkdf2)('a', 'b', 4e5, 32, 'sha256')`;
    const work = `await fetch('${url}/slow'); ${hash}; await fetch('${url}/slow')`;
    expect(await stopDuring({ work })).toMatchObject(FINISHED);
  });

  it('for a chain of file operations', async () => {
    const work = `for (let n = 0; n < 300; n++) await require('fs').promises.appendFile('${join(temporary(), 'log')}', 'line')`;
    expect(await stopDuring({ work })).toMatchObject(FINISHED);
  });
});

describe('a stop does not wait', () => {
  it('for a body that nobody reads', async () => {
    const { url } = await upstream();
    const setUp = `client = [await fetch('${url}/20kB'), await fetch('${url}/5MB'), ${viaNode(`${url}/5MB`, 'done(reply)')}]`;
    expect(await stopDuring({ setUp, after: 200 })).toMatchObject(NOT_SLOWED);
  });

  it('for a subscription to events', async () => {
    const { url } = await upstream();
    const setUp = `(await fetch('${url}/events')).text(); ${viaNode(`${url}/events`, 'done(reply.resume())')}`;
    expect(await stopDuring({ setUp })).toMatchObject(NOT_SLOWED);
  });

  it("for a worker's calls, as the worker is waited for in its provider's turn", async () => {
    const run = `async ({ signal }) => { while (!signal.aborted) await (await fetch('${(await upstream()).url}/now')).text(); }`;
    const work = `app.supervisor.add({ name: 'poller', run: ${run} }); await never()`;
    expect(await stopDuring({ work, after: 300 })).toMatchObject(NOT_SLOWED);
  });

  it('for the calls of another app that goes on running', async () => {
    const run = script(`(async () => {
      const service = await bootstrap(root(part('db', [], { onStart: stay })), { logger: false });
      const job = await bootstrap(root(), { logger: false });
      fetch('${(await upstream()).url}/never');
      say((await job.stop()).dropped ?? 'nothing dropped');
      process.exit(0);
    })()`);
    expect([await run.exit, run.lines()]).toEqual([0, ['nothing dropped']]);
  });

  it('in an app that does not own the process, or in a failed start', async () => {
    const run = script(`(async () => {
      const app = tidewell.createApp(root(), { logger: false });
      await app.start();
      fetch('${(await upstream()).url}/model').then(() => say('answered'));
      await app.stop();
      say('stopped');
      await bootstrap(root(part('db', [], { onShutdown: () => say('closed') }), part('api', ['db'], { onStart() { throw new Error('no'); } })));
    })()`);
    expect([await run.exit, ...run.lines().slice(0, 2)]).toEqual([1, 'stopped', 'closed']);
  });
});

describe('a call that the stop gives up on', () => {
  it('is named with no wait if it is older than settleTimeout', async () => {
    const { url, host } = await upstream();
    const work = `await fetch('${url}/never?token=secret')`;
    const { log, ...result } = await stopDuring({ work, after: 2200, options: '{ settleTimeout: 1000 }' });
    expect(result).toEqual({ code: 0, lines: ['closed'], isClean: false, waits: [] });
    expect(log).toContainEqual(expect.stringMatching(`exit code 0. Left unfinished: a request to ${host}$`));
  });

  it('is named with its fix if it is a poller that never rests, and is waited for once', async () => {
    const { url, host } = await upstream();
    const work = `for (;;) await (await fetch('${url}/now')).text()`;
    const { code, log, waits } = await stopDuring({ work, after: 200, options: '{ settleTimeout: 400 }' });
    expect([code, waits]).toEqual([0, [expect.stringContaining(`a request to ${host}`)]]);
    expect(log).toContainEqual(expect.stringMatching(`a request to ${host} was still under way.*@OnDrain`));
  });

  it("is given no more than the drain's own limit", async () => {
    const work = `await fetch('${(await upstream()).url}/model')`;
    expect(await stopDuring({ work, options: '{ drainTimeout: 200 }' })).toMatchObject({
      code: 0,
      lines: ['closed', 'finished'],
      isClean: false,
    });
  });
});

describe('an event stream that is silent while a request is under way', () => {
  async function ask(path: string, options: string, age = 0) {
    const run =
      script(`bootstrap(root(), ${options}).then(({ servers }) => servers.listen(require('http').createServer(async (_, reply) => {
      reply.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
      await sleep(${age});
      const answer = fetch('${(await upstream()).url}${path}');
      process.kill(process.pid);
      reply.end(await (await answer).text());
    }), { port: 0, host: '127.0.0.1' }))`);
    const text = await (
      await fetch(`http://127.0.0.1:${await run.port()}`, { headers: { connection: 'close' } })
    ).text();
    return { text, code: await run.exit, last: run.log().find((line) => line.startsWith('Stopped')) };
  }

  it('gets its answer', async () => {
    expect(await ask('/model', '{ streams: { idle: 200 } }')).toEqual({
      text: 'forty-two',
      code: 0,
      last: expect.stringContaining('Stopped cleanly'),
    });
  });

  it('is ended when it is idle if it is older than the drain, and the stop is not clean', async () => {
    expect(await ask('/model', '{ drainTimeout: 1500, streams: { idle: 200 } }', 1600)).toEqual({
      text: '',
      code: 0,
      last: expect.stringContaining('Left unfinished: GET /'),
    });
  });

  it('is ended at streams.limit, and the stop is not clean', async () => {
    expect(await ask('/model', '{ streams: { idle: 200, limit: 400 } }')).toEqual({
      text: '',
      code: 0,
      last: expect.stringContaining('Left unfinished: GET /'),
    });
  });
});

it('leaves sockets and diagnostics channels as they were, once the last app has stopped', async () => {
  const run = script(`(async () => {
    const { prototype } = require('net').Socket;
    const state = () => [...['connect', '_write', '_writev', 'push'].map((key) => prototype[key]), require('diagnostics_channel').hasSubscribers('undici:request:create')];
    const before = state();
    const isAsBefore = () => state().every((value, index) => value === before[index]);
    require('reflect-metadata');
    const { NestFactory } = require('@nestjs/core');
    const open = () => NestFactory.createApplicationContext({ module: class App {}, imports: [require('tidewell/nestjs').LifecycleModule.forRoot()] }, { logger: false });
    for (const app of [await open(), await open()]) {
      say(isAsBefore());
      await app.close();
    }
    say(isAsBefore());
  })()`);
  expect([await run.exit, run.lines()]).toEqual([0, ['false', 'false', 'true']]);
});

it('says once that it cannot see calls in a runtime whose sockets differ, and runs the app', async () => {
  const run = script(
    `require('net').Socket.prototype._writev = undefined; bootstrap(root(part('db', [], { onShutdown: () => say('closed') })))`,
  );
  expect([await run.exit, run.lines(), run.log().filter((line) => line.includes('runtime'))]).toEqual([
    0,
    ['closed'],
    ['A stop cannot wait for calls that nobody awaits in this runtime: _writev() is missing'],
  ]);
});

it('logs an exit code that has changed since the last line of the stop', async () => {
  const run = script(`bootstrap(root()).then((app) => app.stop()).then(() => (process.exitCode = 3))`);
  expect([await run.exit, ...run.log().slice(-2)]).toEqual([
    3,
    expect.stringContaining('exit code 0'),
    expect.stringContaining('exit code 3 after all'),
  ]);
});
