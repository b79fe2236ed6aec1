import { Queue } from 'bullmq';
import { describe, expect, it, onTestFinished } from 'vitest';
import { sleep } from '../support/index.js';
import { freePort, script } from '../support/processes.js';
import { redis, restartableRedis } from './services.js';
import { signalledNest } from './signalled-nest.js';

const makeWorker = (port: number, name = 'mail') =>
  `new (require('bullmq').Worker)('${name}', async ({ name, data }) => { say('began ' + name); await sleep(data.ms); say('ended ' + name); },
    { connection: { host: '127.0.0.1', port: ${port} } }).on('error', () => {})`;

function queueOn(port: number) {
  const queue = new Queue('mail', { connection: { host: '127.0.0.1', port } }).on('error', () => undefined);
  onTestFinished(() => void queue.disconnect().catch(() => undefined));
  return queue;
}

/** An app whose provider `jobs` runs `onStart`, and which has a route that runs `route`. */
const service = (onStart: string, options = '{}', route = '') =>
  script(`const db = part('db', [], { onShutdown: () => say('closed') });
    const jobs = part('jobs', ['db'], { async onStart(self) { ${onStart} } });
    bootstrap(root(db, jobs), ${options}).then(async (app) => {
      globalThis.app = app;
      await app.servers.listen(require('http').createServer(async (_, reply) => { ${route}; reply.end('done'); }), { port: 0, host: '127.0.0.1' });
    });`);

describe('a BullMQ Worker that a provider made itself', () => {
  it('is an intake if a field holds it, or an array, Map or object in a field', async () => {
    const port = await redis();
    const run = service(
      `Object.assign(self, { one: ${makeWorker(port, 'a')}, list: [${makeWorker(port, 'b')}], map: new Map([[1, ${makeWorker(port, 'c')}]]), object: { d: ${makeWorker(port, 'd')} } });
      Object.defineProperty(self, 'trap', { enumerable: true, get: () => say('getter') });
      self.proxy = new Proxy({}, { ownKeys: () => say('proxy') });`,
      '{}',
      `say(app.lifecycle.intakes.list().map(({ name }) => name).filter((name) => name.startsWith('queue')).join())`,
    );
    await fetch(`http://127.0.0.1:${await run.port()}`, { headers: { connection: 'close' } });
    run.child.kill();
    expect([await run.exit, run.lines()]).toEqual([0, ['queue:a,queue:b,queue:c,queue:d', 'closed']]);
  });

  it('finishes a job that began during the start, and takes no other in the drain delay', async () => {
    const port = await redis();
    await queueOn(port).addBulk(['first', 'second'].map((name) => ({ name, data: { ms: 2500 } })));
    const run = service(
      `self.worker = ${makeWorker(port)}; await require('events').once(self.worker, 'active'); await sleep(50)`,
      '{ drainDelay: 500 }',
    );
    await run.port();
    run.child.kill();
    expect([await run.exit, run.lines()]).toEqual([0, ['began first', 'ended first', 'closed']]);
  });

  it('hands back a job that its open poll brings in the drain delay', async () => {
    const port = await redis();
    const run = service(
      `self.worker = ${makeWorker(port)}; await self.worker.waitUntilReady(); await sleep(200)`,
      '{ drainDelay: 1500 }',
    );
    await run.port();
    run.child.kill();
    await run.said('Not ready');
    const job = await queueOn(port).add('late', { ms: 0 });
    expect([await run.exit, run.lines(), await job.getState()]).toEqual([0, ['closed'], 'waiting']);
  });

  it('still runs a job that a request awaits, as it does without Tidewell', async () => {
    const port = await redis();
    const run = service(
      `globalThis.worker = self.worker = ${makeWorker(port)}`,
      '{}',
      `process.kill(process.pid); await sleep(200); say('asking'); await require('events').once(worker, 'completed')`,
    );
    const reply = fetch(`http://127.0.0.1:${await run.port()}`, { headers: { connection: 'close' } });
    await run.said('asking');
    await queueOn(port).add('awaited', { ms: 0 });
    expect([await (await reply).text(), await run.exit]).toEqual(['done', 0]);
  });

  it('is named if its job is cut', async () => {
    const port = await redis();
    const run = service(`self.worker = ${makeWorker(port)}`, '{ drainTimeout: 300 }');
    await run.port();
    await queueOn(port).add('long', { ms: 60_000 });
    await run.said('began long');
    run.child.kill();
    expect([await run.exit, run.log().find((line) => line.startsWith('Stopped'))]).toEqual([
      124,
      expect.stringContaining('job long of the queue mail'),
    ]);
  });

  it('does not fail the stop when it is idle and Redis is gone', async () => {
    const server = await restartableRedis();
    const run = service(`self.worker = ${makeWorker(server.port)}; await self.worker.waitUntilReady()`);
    await run.port();
    await server.stop();
    await sleep(300);
    run.child.kill();
    expect([await run.exit, run.lines()]).toEqual([0, ['closed']]);
  });

  it('can still be closed by force when Redis was never there', async () => {
    const run =
      script(`const jobs = part('jobs', [], { onStart: (self) => void (self.worker = ${makeWorker(await freePort())}), onShutdown: (self) => self.worker.close(true) });
      bootstrap(root(jobs)).then((app) => app.stop())`);
    expect(await run.exit).toBe(0);
  });

  it('is left to an app that has added an intake of its name', async () => {
    const port = await redis();
    const run = script(`const jobs = { provide: 'jobs', inject: [Lifecycle], useFactory(lifecycle) {
        lifecycle.intakes.add({ name: 'queue:mail' });
        return { worker: ${makeWorker(port)} };
      } };
      bootstrap(root(jobs)).then((app) => (say(app.lifecycle.intakes.list().length), app.stop()))`);
    expect([await run.exit, run.lines()]).toEqual([0, ['1']]);
  });

  it('is found in a Nest app also if it is made after the start', async () => {
    const port = await redis();
    const app = await signalledNest(
      `{ providers: [named('jobs', {})], then() { app.get('jobs').worker = ${makeWorker(port)}; } }`,
      {},
    );
    await queueOn(port).add('first', { ms: 2500 });
    await app.said('began first');
    expect([await app.stop(), app.lines().filter((line) => /^ended|^database closed/.test(line))]).toEqual([
      0,
      ['ended first', 'database closed'],
    ]);
  });
});
