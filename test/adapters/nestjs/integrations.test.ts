import { Injectable } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Interval, ScheduleModule, Timeout } from '@nestjs/schedule';
import { Lifecycle } from 'tidewell';
import type { Integration } from 'tidewell/nestjs';
import { expect, it } from 'vitest';
import { boom, sleep, throwing } from '../../support/index.js';
import { CLEAN, compile, Database } from './support.js';

/** A package that Tidewell does not know. */
@Injectable()
class Mailbox {
  isPolling = true;
  constructor(readonly db: Database) {}
  deliver(letter: string) {
    return this.db.work(letter, 100);
  }
  stopPolling() {
    this.isPolling = false;
  }
}

const mailbox: Integration<Mailbox> = {
  name: 'nestjs-mailbox',
  versions: '2',
  detect: (app) => app.find<Mailbox>('deliver', 'stopPolling')[0],
  connect(app, found) {
    const intake = app.intake({ name: 'queue:mailbox', close: () => found.stopPolling() });
    app.patch(found, 'deliver', (proceed) => intake.run(() => proceed()));
  },
};

it("drains a package through the app's own integration, and lists that in the snapshot", async () => {
  const { module, db, seen } = await compile({ providers: [Mailbox] }, { integrations: [mailbox] });
  await module.init();
  expect(module.get(Lifecycle).inspect()).toMatchObject({
    integrations: ['nestjs-mailbox'],
    intakes: [{ name: 'queue:mailbox', state: 'open' }],
  });
  void module.get(Mailbox).deliver('letter');
  await module.close();
  expect([db.story, module.get(Mailbox).isPolling]).toEqual([['letter began', 'letter done', 'closed'], false]);
  expect(seen).toMatchObject(CLEAN);
});

it.each<[string, Partial<Integration<Mailbox>>]>([
  ['detect', { detect: throwing(boom) }],
  ['connect', { connect: (app, found) => (mailbox.connect(app, found), Promise.reject(boom)) }],
  ['a patch', { connect: (app, found) => app.patch(found, 'deliver', throwing(boom)) }],
  ['an async patch', { connect: (app, found) => app.patch(found, 'deliver', async () => Promise.reject(boom)) }],
  ['a patch, after its call', { connect: (app, found) => app.patch(found, 'deliver', (go) => throwing(boom)(go())) }],
  [
    'an opening',
    {
      connect: (app, found) => [
        mailbox.connect(app, found),
        app.intake({ name: 'late', open: throwing(boom), close() {} }),
      ],
    },
  ],
])('leaves a package to itself, with one warning, after a failure in %s', async (_, mistake) => {
  const { module, db, seen } = await compile({ providers: [Mailbox] }, { integrations: [{ ...mailbox, ...mistake }] });
  await module.init();
  expect(await module.get(Mailbox).deliver('letter')).toBe('letter');
  expect(Object.hasOwn(module.get(Mailbox), 'deliver')).toBe(false);
  expect(module.get(Lifecycle).inspect().integrations).toEqual([]);
  await module.close();
  expect(db.story).toEqual(['letter began', 'letter done', 'closed']);
  expect(seen.warnings).toEqual([expect.stringMatching(/^nestjs-mailbox is not as Tidewell expects: boom/)]);
});

it("waits for an integration's close, however long that takes after the last work", async () => {
  const connect = (app, { db }) => app.intake({ name: 'queue:mailbox', close: () => db.work('poll', 1300) });
  const { module, db } = await compile({ providers: [Mailbox] }, { integrations: [{ ...mailbox, connect }] });
  await (await module.init()).close();
  expect(db.story).toEqual(['poll began', 'poll done', 'closed']);
});

it('holds back and finishes a tick that comes before the registry has its job', async () => {
  @Injectable()
  class Sweeper {
    constructor(readonly db: Database) {}
    @Interval(60_000) sweep() {
      return this.db.work('tick', 200);
    }
    onApplicationBootstrap() {
      return this.db.work('migration', 100);
    }
  }
  const { module, db } = await compile({ imports: [ScheduleModule.forRoot()], providers: [Sweeper] });
  const providers = [...module.get(ModulesContainer).values()].flatMap((each) => [...each.providers.values()]);
  const orchestrator: any = providers.find(({ name }) => name === 'SchedulerOrchestrator')!.instance;
  orchestrator.addInterval = (tick) => void tick();
  await module.init();
  await module.close();
  expect(db.story).toEqual(['migration began', 'migration done', 'tick began', 'tick done', 'closed']);
});

it("passes on the error of a patched method as the package's own", async () => {
  const { module, seen } = await compile({ providers: [Mailbox] }, { integrations: [mailbox] });
  module.get(Mailbox).deliver = throwing(boom);
  await module.init();
  await expect(module.get(Mailbox).deliver('letter')).rejects.toBe(boom);
  expect(seen.warnings).toEqual([]);
});

it('leaves a package that is disabled as it is in plain Nest', async () => {
  @Injectable()
  class Sweeper {
    constructor(readonly db: Database) {}
    @Timeout(1) sweep() {
      return this.db.work('tick', 400);
    }
  }
  const metadata = { imports: [ScheduleModule.forRoot()], providers: [Sweeper] };
  const { module, db, seen } = await compile(metadata, { disable: ['@nestjs/schedule'] });
  await module.init();
  await db.saw('tick began');
  expect(module.get(Lifecycle).inspect()).toMatchObject({ integrations: [], intakes: [] });
  await module.close();
  expect([db.story, seen.warnings]).toEqual([['tick began', 'closed'], []]);
});

it.each([
  [{ integrations: [{ name: 'half' }] }, /integrations/],
  [{ disable: '@nestjs/schedule' }, /disable/],
])('refuses the options %o', async (options, place) => {
  await expect(compile({}, options)).rejects.toMatchObject({
    code: 'TIDEWELL_BAD_OPTION',
    message: expect.stringMatching(place),
  });
});

it('begins no tick before a migration in onApplicationBootstrap has ended', async () => {
  @Injectable()
  class Sweeper {
    constructor(readonly db: Database) {}
    @Interval(10) sweep() {
      this.db.story.push('tick');
    }
  }
  @Injectable()
  class Migration {
    constructor(readonly db: Database) {}
    onApplicationBootstrap() {
      return this.db.work('migration', 200);
    }
  }
  const { module, db } = await compile({ imports: [ScheduleModule.forRoot()], providers: [Sweeper, Migration] });
  await module.init();
  await db.saw('tick');
  expect(db.story.slice(0, 3)).toEqual(['migration began', 'migration done', 'tick']);
});

it('is not held by listeners whose source closes only in onModuleDestroy', async () => {
  @Injectable()
  class Feed {
    timer?: NodeJS.Timeout;
    constructor(readonly events: EventEmitter2) {}
    onApplicationBootstrap() {
      this.timer = setInterval(() => this.events.emit('price'), 10);
    }
    onModuleDestroy() {
      clearInterval(this.timer);
    }
    @OnEvent('price') price() {
      return sleep(50);
    }
  }
  const { module, seen } = await compile({ imports: [EventEmitterModule.forRoot()], providers: [Feed] });
  await module.init();
  await sleep(100);
  await module.close();
  expect(seen).toMatchObject({ ...CLEAN, slow: [] });
});
