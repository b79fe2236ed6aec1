import { isAscii } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { node, program, ROOT, script } from '../support/processes.js';

it('leaves no listener, timer, app, finished request or closed socket behind', async () => {
  const run = node([
    '--expose-gc',
    program(`
    const http = require('http');
    const { once } = require('events');
    const count = () => [process.eventNames().map((name) => process.listenerCount(name)), process.getActiveResourcesInfo().filter((kind) => kind !== 'PipeWrap')].join();
    const alive = async (refs) => { for (let round = 0; round < 3; round++) { await sleep(20); gc(); } return refs.filter((ref) => ref.deref()).length; };
    const ask = (port, agent) => once(http.get({ port, host: '127.0.0.1', agent }), 'response').then(([reply]) => reply.toArray());
    async function open(refs, keep) {
      const app = tidewell.createApp(root(part('db', [], { readiness: () => 1 })), { logger: false, health: { port: 0, host: '127.0.0.1' } });
      await app.start();
      const server = http.createServer((request, reply) => { refs.push(new WeakRef(keep(request))); reply.end(); });
      return [app, (await app.servers.listen(tidewell.mountHealth(server, app.health), { port: 0, host: '127.0.0.1' })).port];
    }
    async function cycle(refs) {
      const [app, port] = await open(refs, ({ socket }) => socket.server);
      app.supervisor.add({ name: 'w', run: ({ signal }) => once(signal, 'abort') });
      await ask(port, false);
      refs.push(new WeakRef(app.get('db')));
      await app.stop();
    }
    (async () => {
      await alive([]);
      const [before, apps, requests, sockets] = [count(), [], [], []];
      for (let index = 0; index < 50; index++) await cycle(apps);
      say(await alive(apps) <= 2);
      say(count() === before);
      const agent = new http.Agent({ keepAlive: true });
      const [[, kept], [, closed]] = [await open(requests, (request) => request), await open(sockets, ({ socket }) => socket)];
      for (let index = 0; index < 20; index++) await Promise.all([ask(kept, agent), ask(kept, agent), ask(closed, false)]);
      say(await alive(requests) + await alive(sockets));
      process.exit();
    })();`),
  ]);
  expect([await run.exit, run.lines(), run.stderr]).toEqual([0, ['true', 'true', '0'], '']);
});

it('loads none of the optional peers with the core', async () => {
  const run = script(
    `say([...new Set(Object.keys(require.cache).map((file) => /node_modules\\/((?:@[^/]+\\/)?[^/]+)/.exec(file)?.[1]).filter(Boolean))].sort().join())`,
  );
  await run.exit;
  expect(run.lines()).toEqual(['reflect-metadata']);
});

it("loads none of Node's heavier modules for an app that has no use for them, up to its exit", async () => {
  const run = node([
    program(`
    const heavy = /^NativeModule (http|https|cluster|child_process)$/;
    process.on('exit', () => require('node:fs').writeSync(1, JSON.stringify(process.moduleLoadList.filter((name) => heavy.test(name)))));
    require('tidewell').bootstrap({ module: class AppModule {} }, { logger: false }).then((app) => app.stop());`),
  ]);
  expect([await run.exit, run.lines()]).toEqual([0, ['[]']]);
});

it('judges a probe without loading anything, as a deploy may have removed the files by then', async () => {
  const run = node([
    program(`
    const { HealthCheckError } = require('@godaddy/terminus');
    const readiness = () => { throw new HealthCheckError('down', { lag: 5 }); };
    bootstrap(root(part('db', [], { readiness })), { logger: false }).then(async (app) => {
      require('node:module').prototype.require = (name) => { throw new Error('Cannot find module ' + name); };
      console.log(JSON.stringify((await app.health.readiness()).error));
      await app.stop();
    });`),
  ]);
  expect([await run.exit, run.lines()]).toEqual([0, ['{"db.readiness":{"lag":5,"status":"down"}}']]);
});

const NEST_APP = `
  const { Module } = await import('@nestjs/common');
  const { LifecycleModule } = await import('tidewell/nestjs');
  class AppModule {}
  Module({ imports: [LifecycleModule.forRoot()] })(AppModule);
  const { NestFactory } = await import('@nestjs/core');`;

const APPS = {
  'a plain app': [`const app = tidewell.createApp(root(), { logger: false }); await app.start();`, 'container'],
  'an app with a worker and a server': [
    `const app = await bootstrap(root(), { logger: false });
    app.supervisor.add({ name: 'idle', run: ({ signal }) => require('events').once(signal, 'abort') });
    await app.servers.listen(require('http').createServer(), { port: 0, host: '127.0.0.1' });`,
    'container process servers workers',
  ],
  'a Nest app': [
    `${NEST_APP}
    const app = await NestFactory.create(AppModule, { logger: false });
    await app.listen(0, '127.0.0.1');`,
    'process servers',
  ],
  'a Nest app with no server': [
    `${NEST_APP}
    const app = await NestFactory.createApplicationContext(AppModule, { logger: false });`,
    'process',
  ],
};

it.each(Object.keys(APPS))('loads only the parts that %s uses, and none during its stop', async (kind) => {
  const [start, parts] = APPS[kind];
  const run = script(`(async () => {
    const loaded = () => Object.keys(require.cache).flatMap((file) => /dist.shared.(container|process|servers|workers)\\.js$/.exec(file)?.[1] ?? []).sort().join(' ');
    ${start}
    say(loaded());
    process.on('exit', () => require('fs').writeSync(1, loaded()));
    await (app.close ? app.close() : app.stop());
  })()`);
  expect([await run.exit, run.lines()]).toEqual([0, [parts, parts]]);
});

it('ships the files that every app loads in ASCII, which V8 keeps in half the memory', () => {
  const files = ['core', 'module'].map((name) => readFileSync(join(ROOT, `dist/shared/${name}.js`)));
  expect(files.map((file) => isAscii(file))).toEqual([true, true]);
});

it('adds a first hold without loading anything, as that failure would reach no caller', async () => {
  const run = script(`
    bootstrap(root(part('db', [], { readiness: () => true })), { logger: false }).then(async (app) => {
      require.extensions['.js'] = (_, file) => { throw new Error('Cannot find module ' + file); };
      const intake = app.lifecycle.intakes.add({ name: 'orders', provider: 'db', pauseWhileDown: true });
      say(await intake.run(() => sleep(50).then(() => app.state)));
      await app.stop();
    });`);
  expect([await run.exit, run.lines()]).toEqual([0, ['running']]);
});
