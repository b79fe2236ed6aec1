import { Injectable } from '@nestjs/common';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Cron, Interval, ScheduleModule, SchedulerRegistry, Timeout } from '@nestjs/schedule';
import { CronJob } from 'cron';
import { Lifecycle } from 'tidewell';
import { LEASES } from 'tidewell/leases';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { never, sleep, until } from '../../support/index.js';
import { CLEAN, compile, Database } from './support.js';

it.each([
  ['@Interval', Interval(150)],
  ['@Cron', Cron('* * * * * *')],
  ['@Timeout', Timeout(1)],
])('finishes and names the running tick of %s, and begins no other', async (_, Scheduled) => {
  @Injectable()
  class Sweeper {
    constructor(readonly db: Database) {}
    @Scheduled sweep() {
      return this.db.work('tick', 400);
    }
  }
  const { module, db, seen } = await compile(
    { imports: [ScheduleModule.forRoot()], providers: [Sweeper] },
    { slowHookAfter: 50 },
  );
  await module.init();
  await db.saw('tick began');
  await module.close();
  expect(db.story).toEqual(['tick began', 'tick done', 'closed']);
  expect(seen).toMatchObject({ ...CLEAN, slow: ['Sweeper.sweep'] });
});

it.each([
  ['addInterval', (tick: () => unknown) => setInterval(tick, 150), 'deleteInterval'],
  ['addTimeout', (tick: () => unknown) => setTimeout(tick, 1), 'deleteTimeout'],
  ['addCronJob', (tick) => CronJob.from({ cronTime: '* * * * * *', onTick: tick, start: true }), 'deleteCronJob'],
])('does the same for %s at run time, and leaves the entry for a hook to delete', async (add, make, remove) => {
  @Injectable()
  class Owner {
    constructor(readonly registry: SchedulerRegistry) {}
    onModuleDestroy() {
      this.registry[remove]('late');
    }
  }
  const { module, db, seen } = await compile({ imports: [ScheduleModule.forRoot()], providers: [Owner] });
  await module.init();
  module.get(SchedulerRegistry)[add](
    'late',
    make(() => db.work('tick', 400)),
  );
  await db.saw('tick began');
  await module.close();
  expect(db.story).toEqual(['tick began', 'tick done', 'closed']);
  expect(seen).toMatchObject(CLEAN);
});

describe('a cron job', () => {
  /** An app with a nightly job. Each of `hooks` is given the registry and the database. */
  function nightly(hooks = {}, options = {}, providers: any[] = []) {
    @Injectable()
    class Reports {
      constructor(
        readonly db: Database,
        readonly registry: SchedulerRegistry,
      ) {
        for (const [name, hook] of Object.entries<any>(hooks)) this[name] = () => hook(registry, db);
      }
      @Cron('0 0 3 29 2 *', { name: 'nightly' }) send() {
        return this.db.work('tick', 50);
      }
    }
    return compile({ imports: [ScheduleModule.forRoot()], providers: [Reports, ...providers] }, options);
  }
  const fire = async (registry) => registry.getCronJob('nightly').fireOnTick();

  it.each(['onApplicationBootstrap', 'onModuleDestroy'])('runs at once if %s fires it', async (hook) => {
    const fireAndTell = (registry, db) => fire(registry).then(() => db.story.push('fired'));
    const { module, db, seen } = await nightly({ [hook]: fireAndTell });
    await (await module.init()).close();
    expect(db.story).toEqual(['tick began', 'fired', 'tick done', 'closed']);
    expect(seen).toMatchObject(CLEAN);
  });

  it('is left out with a warning if it is fired while it is held', async () => {
    const { module, db, seen } = await nightly({}, { intakes: { only: 'none' } });
    await fire((await module.init()).get(SchedulerRegistry));
    expect([db.story, seen.warnings]).toEqual([
      [],
      ['Reports.send was fired by hand, and was left out. It is held by: role'],
    ]);
  });

  it.each([
    ['a date', () => new Date(Date.now() + 100), 300],
    ['an expression, twice,', () => '* * * * * *', 2100],
  ])('that %s makes due during the start runs once, after the last init method', async (_, time, ms) => {
    async function onModuleInit(registry, db) {
      const job = new CronJob(time(), () => db.work('due', 10), null, true);
      registry.addCronJob('due', job);
      await sleep(ms).then(() => job.stop());
      db.story.push('migrated');
    }
    const { module, db } = await nightly({ onModuleInit });
    await (await module.init()).close();
    expect(db.story).toEqual(['migrated', 'due began', 'due done', 'closed']);
  });

  it('does not keep a tick for later that is due as a frozen process finds its lease gone', async () => {
    const store = { ttl: 60_000, acquire: vi.fn(never).mockResolvedValueOnce(1), renew: never, release() {} };
    const options = { intakes: { rules: { 'schedule:Reports.*': { lease: 'reports' } } } };
    const { module, seen } = await nightly({}, options, [{ provide: LEASES, useValue: store }]);
    const intake = (await module.init()).get(Lifecycle).intakes.get('schedule:Reports.send');
    await until(() => intake.state === 'open');
    const thawed = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 50_000);
    onTestFinished(() => thawed.mockRestore());
    const job = module.get(SchedulerRegistry).getCronJob('nightly');
    // This is what the job's own timer does.
    job.lastExecution = new Date();
    void job.fireOnTick();
    thawed.mockRestore();
    await module.close();
    expect([intake.heldBy, intake.lastFinishedAt, seen.report.dropped]).toEqual([['lease'], null, undefined]);
  });
});

it.each([
  ['after a while', 1100, [expect.stringMatching(/^Jobs, ticks and messages had not begun.*@OnReady/)]],
  ['at once', 0, []],
])('says that ticks were kept back, or not, if an init method fails %s', async (_, ms, warnings) => {
  const useValue = { onApplicationBootstrap: () => sleep(ms).then(() => Promise.reject(new Error('No answer'))) };
  const { module, seen } = await compile({
    imports: [ScheduleModule.forRoot()],
    providers: [{ provide: 'warm', useValue }],
  });
  await expect(module.init()).rejects.toThrow('No answer');
  expect(seen.warnings).toEqual(warnings);
});

it.each([
  ['schedule:Sweeper.sweep', Timeout(1)],
  ['events:event-emitter', OnEvent('dust')],
])('shows %s a failure, which Nest still logs and hides', async (intake, Called) => {
  @Injectable()
  class Sweeper {
    @Called sweep() {
      throw new Error('boom');
    }
  }
  const { module } = await compile({
    imports: [ScheduleModule.forRoot(), EventEmitterModule.forRoot()],
    providers: [Sweeper],
  });
  const logged: any[] = [];
  module.useLogger({ log() {}, warn() {}, error: (error) => logged.push(error.message ?? error) });
  const ended = new Promise((resolve) =>
    module.get(Lifecycle).on((event) => event.type === 'work:end' && resolve(event)),
  );
  await module.init();
  module.get(EventEmitter2).emit('dust');
  expect(await ended).toMatchObject({ intake, ok: false });
  await expect.poll(() => logged).toEqual(['boom']);
});

it('warns by name of a package that is not as expected, and stops it before the database', async () => {
  const { module, db, seen } = await compile({ imports: [ScheduleModule.forRoot()] });
  const registry = module.get(SchedulerRegistry);
  Object.assign(registry, { addTimeout: undefined, getTimeouts: () => (db.story.push('timers cleared'), []) });
  await (await module.init()).close();
  expect(seen.warnings).toEqual([expect.stringMatching(/^@nestjs\/schedule is not as Tidewell expects: addTimeout/)]);
  expect(db.story).toEqual(['timers cleared', 'closed']);
});

it.each([{}, { async: true }])('finishes the listeners of events, also from a hook, with %o', async (options) => {
  @Injectable()
  class Audit {
    constructor(readonly db: Database) {}
    @OnEvent('note', options) note(name: string) {
      return this.db.work(name, 50);
    }
  }
  @Injectable()
  class Leaver {
    constructor(readonly events: EventEmitter2) {}
    onModuleDestroy() {
      this.events.emit('note', 'goodbye');
    }
  }
  const { module, db, seen } = await compile({ imports: [EventEmitterModule.forRoot()], providers: [Audit, Leaver] });
  (await module.init()).get(EventEmitter2).emit('note', 'order');
  await module.close();
  expect(db.story).toEqual(['order began', 'order done', 'goodbye began', 'goodbye done', 'closed']);
  expect(seen).toMatchObject(CLEAN);
});

describe('@OnEvent listeners', () => {
  @Injectable()
  class Audit {
    readonly calls: unknown[] = [];
    @OnEvent('note') first(text: string) {
      this.calls.push(`first ${text}`);
    }
    @OnEvent('note') second(text: string) {
      this.calls.push(`second ${text}`);
    }
  }
  async function listening() {
    const { module, seen } = await compile({ imports: [EventEmitterModule.forRoot()], providers: [Audit] });
    await module.init();
    return { module, seen, audit: module.get(Audit), events: module.get(EventEmitter2) };
  }

  it('are each called and named, at every event', async () => {
    const { module, audit, events } = await listening();
    const names: string[] = [];
    module.get(Lifecycle).on((event) => event.type === 'work:end' && names.push(event.name));
    for (const text of ['a', 'b']) await events.emitAsync('note', text);
    expect(audit.calls).toEqual(['first a', 'second a', 'first b', 'second b']);
    expect(names).toEqual(['Audit.first', 'Audit.second', 'Audit.first', 'Audit.second']);
  });

  it('can be replaced by a spy after their first event, as in plain Nest', async () => {
    const { audit, events } = await listening();
    events.emit('note', 'a');
    vi.spyOn(audit, 'first').mockImplementation(() => void audit.calls.push('spy'));
    events.emit('note', 'b');
    expect(audit.calls.slice(2)).toEqual(['spy', 'second b']);
  });

  it("leave the emitter's own emit in place while none has async: true", async () => {
    const { events } = await listening();
    expect(Object.hasOwn(events, 'emit')).toBe(false);
  });
});

describe('a schedule in the drain', () => {
  async function flushing(decorator, options = {}, tickMs = 0) {
    const seen = { ticks: 0 };
    class Buffer {
      @decorator async flush() {
        seen.ticks++;
        await sleep(tickMs);
      }
    }
    const compiled = await compile({ imports: [ScheduleModule.forRoot()], providers: [Buffer] }, options);
    const consumer = compiled.module.get(Lifecycle).intakes.add({ name: 'orders' });
    await compiled.module.init();
    /** Closes the app during a message of `ms`, and gives how many ticks began meanwhile. */
    async function ticksDuring(ms: number) {
      void consumer.run(() => sleep(ms));
      const before = seen.ticks;
      await compiled.module.close();
      return seen.ticks - before;
    }
    return { ...compiled, consumer, ticksDuring, ticks: () => seen.ticks };
  }

  it.each([
    ['@Interval', Interval(50)],
    ['@Cron', Cron('* * * * * *')],
  ])('goes on for a message that awaits its tick: %s', async (_, decorator) => {
    const { module, db, seen, consumer, ticks } = await flushing(decorator);
    const wanted = ticks() + 2;
    void consumer.run(() => until(() => ticks() >= wanted).then(() => db.work('message', 0)));
    await module.close();
    expect([db.story, seen]).toMatchObject([['message began', 'message done', 'closed'], CLEAN]);
  });

  it('is not kept going by its own ticks, which overlap', async () => {
    const { module, seen, ticks, ticksDuring } = await flushing(Interval(20), { drainTimeout: '1h' }, 100);
    await until(() => ticks() > 0);
    expect(await ticksDuring(200)).toBeGreaterThan(0);
    expect([module.get(Lifecycle).intakes.get('schedule:Buffer.flush').running, seen.report.dropped]).toEqual([
      0,
      undefined,
    ]);
  });

  it.each([
    ['has reopen: false', Interval(20), { intakes: { rules: { 'schedule:*': { reopen: false } } } }],
    ['is rarer than the drain is long', Cron('*/1 * * * * *'), { drainTimeout: 990 }],
  ])('stops at once if it %s', async (_, decorator, options) => {
    expect(await (await flushing(decorator, options)).ticksDuring(980)).toBe(0);
  });

  it('begins no tick that would not fit into the drain', async () => {
    const { module, ticksDuring } = await flushing(Interval(50), { drainTimeout: 1000 }, 700);
    await until(() => module.get(Lifecycle).intakes.get('schedule:Buffer.flush').lastFinishedAt);
    expect(await ticksDuring(300)).toBe(0);
  });
});

it.each([
  [29, 'running'],
  [31, 'failed'],
])('with no startTimeout, an app whose init method takes %i minutes ends up %s', async (minutes, state) => {
  const migration = { provide: 'migration', useValue: { onModuleInit: () => sleep(minutes * 60_000) } };
  const { module } = await compile({ providers: [migration] }, { hookTimeout: '1h' });
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const initialised = module.init().catch(() => undefined);
  await vi.advanceTimersByTimeAsync(32 * 60_000);
  await initialised;
  expect(module.get(Lifecycle).state).toBe(state);
});

it('names a schedule for its method, also when another decorator has wrapped that in a function with no name', async () => {
  const Wrapped = (): MethodDecorator => (_target, _key, descriptor: PropertyDescriptor) => {
    const method = descriptor.value;
    descriptor.value = function (this: unknown) {
      return method.call(this);
    };
  };
  class Reports {
    @Interval(60_000) @Wrapped() send() {}
  }
  const { module } = await compile({ imports: [ScheduleModule.forRoot()], providers: [Reports] });
  await module.init();
  expect(
    module
      .get(Lifecycle)
      .intakes.list()
      .map(({ name }) => name),
  ).toContain('schedule:Reports.send');
});
