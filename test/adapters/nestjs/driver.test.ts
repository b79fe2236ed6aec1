import { Controller, Get, Injectable } from '@nestjs/common';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Server } from '@nestjs/microservices';
import { ScheduleModule, Timeout } from '@nestjs/schedule';
import { Background, Lifecycle, OnShutdown } from 'tidewell';
import { expect, it, onTestFinished } from 'vitest';
import { aborted, gate, never, onSteadyClock, outcomes, sleep, until } from '../../support/index.js';
import { CLEAN, compile, Database, serve } from './support.js';

@Controller()
class Hello {
  @Get() hello() {
    return 'hello';
  }
}

class Strategy extends Server {
  listen(listening: () => void) {
    listening();
  }
  close(): unknown {
    return undefined;
  }
  on() {}
  unwrap(): any {}
}

const textAt = async (app) => (await fetch(await app.getUrl(), { headers: { connection: 'close' } })).text();

it('initialises once for calls that overlap', async () => {
  let inits = 0;
  const counter = { provide: 'counter', useValue: { onModuleInit: () => (inits++, sleep(20)) } };
  const app = (await compile({ providers: [counter] })).module.createNestApplication();
  await Promise.all([app.init(), app.listen(0, '127.0.0.1'), app.init()]);
  expect([inits, app.get(Lifecycle).state]).toEqual([1, 'running']);
});

it.each(['init', 'listen'])('rejects %s() while it closes', async (method) => {
  const { app } = await serve({});
  const closed = app.close();
  await expect(app[method](0)).rejects.toMatchObject({ code: 'TIDEWELL_WRONG_STATE' });
  await closed;
});

it('serves a second application of a testing module that has been closed', async () => {
  const { module } = await compile({ controllers: [Hello] });
  await (await module.createNestApplication().init()).close();
  const second = module.createNestApplication();
  await second.listen(0, '127.0.0.1');
  expect(await textAt(second)).toBe('hello');
  await second.close();
  expect(second.getHttpServer().listening).toBe(false);
});

it('listens again after close()', async () => {
  const { app } = await serve({ controllers: [Hello] });
  await app.close();
  await app.listen(0, '127.0.0.1');
  onTestFinished(() => app.close());
  await sleep(20);
  expect(await textAt(app)).toBe('hello');
});

it('runs the hooks of both kinds when a module that was only compiled is closed', async () => {
  const story: string[] = [];
  @Injectable()
  class Client {
    constructor(readonly db: Database) {}
    onModuleInit() {}
    @OnShutdown close() {
      story.push('ours');
    }
    onModuleDestroy() {
      story.push("Nest's");
    }
  }
  const { module, seen } = await compile({ providers: [Client] });
  await module.close();
  expect([story, seen.report.ok]).toEqual([['ours', "Nest's"], true]);
});

it('runs the workers of a hybrid app that starts only its transports, and says what has not run', async () => {
  const running = gate();
  let inits = 0;
  class Relay {
    @Background run({ signal }) {
      return (running.open(), aborted(signal));
    }
    onModuleInit() {
      inits++;
    }
  }
  const { module, seen } = await compile({ providers: [Relay] }, { slowHookAfter: 1000 });
  const app = module.createNestApplication();
  app.connectMicroservice({ strategy: new Strategy() });
  await app.startAllMicroservices();
  await running;
  expect([inits, seen.warnings]).toEqual([0, [expect.stringContaining('without init() or listen()')]]);
  await app.init();
  expect(inits).toBe(1);
});

it.each(['a tick', 'a listener'])('does not wait for %s that awaits close()', async (from) => {
  let hasClosed = false;
  const close = () => module.close().then(() => (hasClosed = true));
  class Job {
    @Timeout(20) tick() {
      return from === 'a tick' ? close() : void module.get(EventEmitter2).emit('done');
    }
    @OnEvent('done') hear() {
      return close();
    }
  }
  const { module, seen } = await compile({
    imports: [ScheduleModule.forRoot(), EventEmitterModule.forRoot()],
    providers: [Job],
  });
  await module.init();
  await until(() => hasClosed);
  expect(seen).toMatchObject(CLEAN);
});

it('keeps the database open for a tick that calls close() and goes on', async () => {
  class Job {
    @Timeout(20) async tick() {
      void module.close();
      await db.work('tick', 400);
    }
  }
  // A caller that only seemed to await the close would be skipped after 100 ms.
  const metadata = { imports: [ScheduleModule.forRoot()], providers: [Job] };
  const { module, db, seen } = await compile(metadata, { hookTimeout: 200 });
  await module.init();
  await until(() => seen.report);
  expect([db.story, seen]).toMatchObject([['tick began', 'tick done', 'closed'], CLEAN]);
});

it("leaves time for the last hooks when Nest's own closing of a transport hangs", async () => {
  let hasFlushed = false;
  const journal = {
    provide: 'journal',
    useValue: { onApplicationShutdown: () => sleep(20).then(() => (hasFlushed = true)) },
  };
  const { module, seen } = await compile({ providers: [journal] }, { shutdownTimeout: 1000 });
  const app = await module.createNestApplication().init();
  app.getHttpAdapter().close = never;
  await onSteadyClock(() => app.close());
  expect([hasFlushed, outcomes(seen.report).filter((line) => !line.endsWith('ok'))]).toEqual([
    true,
    ["NestJS's closing of servers and clients timeout"],
  ]);
});
