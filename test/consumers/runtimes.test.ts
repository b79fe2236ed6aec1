import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { redis, statusOf } from '../real/services.js';
import { sleep, until } from '../support/index.js';
import { freePort, launch, ROOT } from '../support/processes.js';
import { dial, get } from '../support/sockets.js';
import { usePackedPackage } from './project.js';

const create = usePackedPackage();
const page = readFileSync(join(ROOT, 'docs/runtimes.md'), 'utf8');
const [serve, onBun, onDeno] = [...page.matchAll(/^```js\n([^]*?)^```/gm)].map(([, code]) => code);

const APP = `
  import { setTimeout as sleep } from 'node:timers/promises';
  let isOpen = false;
  const db = { provide: 'db', useFactory: () => ({}), onStart: () => (isOpen = true), onShutdown: () => console.log('closed', (isOpen = false)) };
  export const AppModule = { module: class AppModule {}, providers: [db] };
  export const work = () => sleep(5).then(() => (isOpen ? 'done' : 'refused'));
  export const handle = async () => new Response(await work());`;

const NODE_HTTP = `
  import { createServer } from 'node:http';
  import { bootstrap, mountHealth } from 'tidewell';
  import { AppModule, work } from './app.js';
  const { servers, health } = await bootstrap(AppModule);
  const server = mountHealth(createServer(async (_, reply) => reply.end(await work())), health);
  await servers.listen(server, { port: process.env.PORT, host: process.env.HOST });`;

const NEST = `
  import { Controller, Get, Module } from '@nestjs/common';
  import { NestFactory } from '@nestjs/core';
  import { LifecycleModule } from 'tidewell/nestjs';
  class Routes {
    isOpen = true;
    async work() { await new Promise((done) => setTimeout(done, 5)); return this.isOpen ? 'done' : 'refused'; }
    onModuleDestroy() { console.log('closed', (this.isOpen = false)); }
  }
  Get()(Routes.prototype, 'work', Object.getOwnPropertyDescriptor(Routes.prototype, 'work'));
  Controller()(Routes);
  class AppModule {}
  Module({ imports: [LifecycleModule.forRoot()], controllers: [Routes] })(AppModule);
  await (await NestFactory.create(AppModule, { logger: false })).listen(process.env.PORT, process.env.HOST);`;

/** Makes each kind of outgoing call, and stops with idle connections. */
const CALLS = `
  import { once } from 'node:events';
  import { get } from 'node:http';
  import { connect } from 'node:net';
  import { bootstrap } from 'tidewell';
  import { AppModule } from './app.js';
  const app = await bootstrap(AppModule, { health: { port: process.env.PORT, host: process.env.HOST } });
  const url = 'http://127.0.0.1:' + process.env.PORT + '/readyz';
  const socket = connect(Number(process.env.REDIS_PORT), '127.0.0.1');
  socket.write('*2\\r\\n$4\\r\\nECHO\\r\\n$2\\r\\nhi\\r\\n');
  console.log(String(await once(socket, 'data')).includes('hi'));
  await (await fetch(url)).text();
  await new Promise((done) => get(url, (reply) => reply.resume().on('end', done)));
  console.log('dropped', (await app.stop()).dropped);`;

/** Sends one request after another on one connection, now and then after a pause, until it is told to close. */
async function keepAsking(port: number, pause: number) {
  const client = await dial(port);
  let isClosed = false;
  void client.closed.then(() => (isClosed = true));
  for (let count = 1; count < 10_000; count++) {
    client.text = '';
    void client.send(get());
    await until(() => /done|refused/.test(client.text) || isClosed);
    if (!client.text.includes('done')) return `lost request ${count}`;
    if (/^connection: close/im.test(client.text)) return 'told to close';
    await sleep(pause);
  }
  return 'never told';
}

it('starts, drains under keep-alive load and stops on Bun and on Deno', async () => {
  const nest = ['core@12.7.0', 'common@12.7.2', 'platform-express@12.6.3'].map((name) => `@nestjs/${name}`);
  const { cwd } = create(['bun@1.5.0', 'deno@2.9.6', 'rxjs@7', ...nest], {
    'package.json': { private: true, type: 'module' },
    'app.js': APP,
    'serve.js': serve,
    'bun.js': onBun,
    'deno.js': onDeno,
    'node-http.js': NODE_HTTP,
    'nest.js': NEST,
    'calls.js': CALLS,
  });
  for (const [runtime, ...flags] of [['bun'], ['deno', 'run', '--allow-all']]) {
    const ports = { PORT: String(await freePort()), HOST: '127.0.0.1', REDIS_PORT: String(await redis()) };
    const calls = launch(binaryOf(cwd, runtime), [...flags, 'calls.js'], {
      cwd,
      env: { ...ports, DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1', NO_COLOR: '1' },
    });
    expect
      .soft([await calls.exit, calls.lines()], `${runtime}\n${calls.stderr}`)
      .toEqual([0, ['true', 'closed false', 'dropped undefined']]);
    for (const file of ['node-http.js', 'nest.js', `${runtime}.js`]) {
      const port = await freePort();
      const env = { PORT: String(port), HOST: '127.0.0.1', DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1' };
      const run = launch(binaryOf(cwd, runtime), [...flags, file], { cwd, env });
      await expect.poll(() => statusOf(port, '/readyz'), { timeout: 30_000 }).toBe(200);
      const clients = Array.from({ length: 24 }, (_, index) => keepAsking(port, index * 4));
      await sleep(500);
      run.child.kill();
      const outcome = [await run.exit, run.lines(), new Set(await Promise.all(clients))];
      expect
        .soft(outcome, `${runtime} ${file}\n${run.stderr}`)
        .toEqual([0, ['closed false'], new Set(['told to close'])]);
    }
  }
});

/** Deno's command is a script for Node, which would not pass the signal on. */
function binaryOf(cwd: string, runtime: string) {
  return join(cwd, 'node_modules', runtime === 'bun' ? '.bin/bun' : 'deno/deno');
}
