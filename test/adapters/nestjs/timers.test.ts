import { Injectable } from '@nestjs/common';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Cron, Interval, ScheduleModule, SchedulerRegistry, Timeout } from '@nestjs/schedule';
import { CronJob } from 'cron';
import { Lifecycle } from 'tidewell';
import { expect, it } from 'vitest';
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
