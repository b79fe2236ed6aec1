// The CPU time of a request in three NestJS apps: plain, with the import, and plain again as a control. They share this
// process, which is also their client over loopback, so they have the same machine and the same optimised code. They take
// turns at waves of 16 requests. Only the server's part of a wave is timed, the kernel's included.
import 'reflect-metadata';
import { executionAsyncId } from 'node:async_hooks';
import { once } from 'node:events';
import { writeSync } from 'node:fs';
import { connect } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Controller, Get, Module, Req } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { CommandBus, CommandHandler, CqrsModule } from '@nestjs/cqrs';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Lifecycle } from '../dist/index.mjs';
import { median } from './measure.mjs';
import { decorate, lifecycleModule } from './nest.mjs';

const [platform] = process.argv.slice(2);
const WAVE = 16;
const ROWS = [
  { row: 'An empty route', path: 'empty', warmUp: 1500, turns: 600 },
  { row: 'A route with `@Req()`', path: 'request', warmUp: 600, turns: 300 },
  { row: 'A route that emits an event', path: 'event', warmUp: 600, turns: 300 },
  { row: 'A route that runs a CQRS command', path: 'command', warmUp: 600, turns: 300 },
  { row: 'An empty route beside a running tick', path: 'empty', hasTick: true, warmUp: 300, turns: 240 },
  { row: 'A route of 30 awaits beside a running tick', path: 'awaits', hasTick: true, warmUp: 300, turns: 150 },
];
const ORDERS = ['012', '120', '201', '210', '102', '021'];

async function step() {}

async function createApp(imports) {
  class Listener {
    async hear() {
      await step();
    }
  }
  decorate(Listener, 'hear', OnEvent('ordered'));
  class Order {}
  class OrderHandler {
    async execute() {
      await step();
      return 'ok';
    }
  }
  CommandHandler(Order)(OrderHandler);
  class Routes {
    empty() {
      return 'ok';
    }
    request() {
      return 'ok';
    }
    event() {
      events.emit('ordered');
      return 'ok';
    }
    command() {
      return commands.execute(new Order());
    }
    async awaits() {
      for (let count = 0; count < 30; count++) await step();
      return 'ok';
    }
  }
  Req()(Routes.prototype, 'request', 0);
  for (const path of new Set(ROWS.map((row) => row.path))) decorate(Routes, path, Get(path));
  Controller()(Routes);
  class Root {}
  Module({
    imports: [...imports, EventEmitterModule.forRoot(), CqrsModule.forRoot()],
    providers: [Listener, OrderHandler],
    controllers: [Routes],
  })(Root);
  const adapter = platform === 'fastify' ? [new FastifyAdapter()] : [];
  const app = await NestFactory.create(Root, ...adapter, { logger: false });
  const events = app.get(EventEmitter2);
  const commands = app.get(CommandBus);
  return app;
}

function cpuTime() {
  const { user, system } = process.cpuUsage();
  return user + system;
}

/** Returns a function that sends a wave of requests, and resolves to the microseconds that the server took for each. */
async function connectTo(port) {
  const buffer = Buffer.alloc(4096);
  let wave;
  const callback = (size) => {
    // The server has answered the whole wave before the event loop gets to the first reply.
    wave.took ??= cpuTime() - wave.began;
    const isOk = buffer[9] === '2'.charCodeAt(0) && buffer[size - 1] === 'k'.charCodeAt(0);
    if (!isOk) throw new Error(`A request failed:\n${buffer.toString('latin1', 0, size)}`);
    if (++wave.answered === WAVE) wave.resolve(wave.took / WAVE);
  };
  const sockets = Array.from({ length: WAVE }, () =>
    connect({ port, host: '127.0.0.1', onread: { buffer, callback } }),
  );
  await Promise.all(sockets.map((socket) => once(socket, 'connect')));
  return (request) =>
    new Promise((resolve) => {
      for (const socket of sockets) socket.write(request);
      wave = { resolve, answered: 0, took: undefined, began: cpuTime() };
    });
}

/** Starts an app, and returns a function that takes one of its turns. */
async function serve({ hasImport }) {
  const app = await createApp(hasImport ? [await lifecycleModule()] : []);
  const server = await app.listen(0, '127.0.0.1');
  server.keepAliveTimeout = 600_000;
  const sendWave = await connectTo(server.address().port);
  // A BullMQ job, an @Interval and a @Cron all run through an intake.
  const intake = hasImport ? app.get(Lifecycle).intakes.add({ name: 'ticks' }) : { run: (work) => work() };
  return async (request, hasTick) => {
    // A cost to the whole process would cancel out, so the tick runs only during this app's turn.
    let endTick;
    const tick = hasTick && intake.run(() => new Promise((resolve) => (endTick = resolve)));
    await nextTurn();
    const microseconds = await sendWave(request);
    endTick?.();
    await tick;
    await nextTurn();
    if (executionAsyncId() !== 0) throw new Error('Promise hooks are still on, which would slow the plain apps too');
    return microseconds;
  };
}

async function measure(apps, { path, hasTick, warmUp, turns }) {
  const request = Buffer.from(`GET /${path} HTTP/1.1\r\nHost: bench\r\n\r\n`);
  const samples = [];
  for (let turn = 0; turn < warmUp + turns; turn++) {
    // The app with the import warms up Nest's code as well as Tidewell's, so it takes most of the warm-up alone.
    const order = turn < warmUp && turn % 5 > 0 ? '1' : ORDERS[turn % ORDERS.length];
    const sample = [];
    for (const index of order) sample[index] = await apps[index](request, hasTick);
    if (turn >= warmUp) samples.push(sample);
  }
  // A median leaves out the turns that had a garbage collection.
  return {
    plain: median(samples.map(([plain, , control]) => (plain + control) / 2)),
    ratio: median(samples.map(([plain, ours, control]) => (plain + control) / 2 / ours)),
    control: median(samples.map(([plain, , control]) => plain / control)),
  };
}

const apps = [];
for (const hasImport of [false, true, false]) apps.push(await serve({ hasImport }));
const results = {};
for (const row of ROWS) results[row.row] = await measure(apps, row);
writeSync(1, JSON.stringify(results));
process.reallyExit(0);
