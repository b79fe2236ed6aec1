import { Injectable, Logger, Module } from '@nestjs/common';
import { DiscoveryModule, DiscoveryService } from '@nestjs/core';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { OnShutdown, OnStart } from 'tidewell';
import { describe, expect, it } from 'vitest';
import { boom, onSteadyClock, outcomes, sleep } from '../../support/index.js';
import { dice, DOWN, draw, run, UP, uses, type Part } from './random-apps.js';
import { compile, Database } from './support.js';

const RUNS = Number(process.env.RUNS ?? 40);
const seeds = (first: number, count = RUNS) => Array.from({ length: count }, (_, index) => first + index);
const named = (part: Part, keys: string[]) =>
  keys.filter((key) => key in part.hooks).map((key) => `${part.name}.${key}`);
const begun = (lines: string[]) => lines.filter((line) => line.endsWith(' began')).map((line) => line.split(' ')[0]);
const count = (lines: string[], line: string) => lines.filter((each) => each === line).length;
const precedes = (lines: string[], first: string, second: string) =>
  lines.lastIndexOf(`${first} ended`) < lines.indexOf(`${second} began`);
const isOfStart = (hook: string) => [...UP, 'start'].includes(hook.split('.')[1]);

/** The pairs of hooks that the graph orders: on the way up what is used comes first, and on the way down its user. */
function* orderedPairs(parts: Part[]) {
  for (const [user, used] of uses(parts)) {
    const up = [named(used, ['start', 'onModuleInit']), named(user, ['start', 'onModuleInit'])];
    const down = [named(user, ['stop', ...DOWN]), named(used, ['stop', ...DOWN])];
    for (const [firsts, seconds] of [up, down])
      for (const first of firsts)
        for (const second of seconds) yield { first, second, isOurs: user.isOurs || used.isOurs };
  }
}

describe('a random app', () => {
  Logger.overrideLogger(false);

  it("with no decorator has Nest's order exactly", async () => {
    for (const seed of seeds(1000)) {
      const app = draw(seed, 0);
      const [plain, ours] = [await run(app), await run(app, {})];
      expect([seed, begun(ours.lines), ours.error]).toEqual([seed, begun(plain.lines), undefined]);
    }
  });

  it.each([0.15, 0.5])(
    'with a share of %d converted follows the graph, and keeps each order that was right',
    async (share) => {
      for (const seed of seeds(share * 20_000)) {
        const app = draw(seed, share);
        const [plain, ours] = [await run(app), await run(app, {})];
        const nests = begun(ours.lines).filter((hook) => !/\.(start|stop)$/.test(hook));
        expect([seed, nests.toSorted(), ours.report.ok]).toEqual([seed, begun(plain.lines).toSorted(), true]);
        const ran = new Set(begun(ours.lines));
        const wrong = [...orderedPairs(app.parts)]
          .filter(({ first, second }) => ran.has(first) && ran.has(second))
          .filter(({ first, second, isOurs }) => isOurs || precedes(plain.lines, first, second))
          .filter(({ first, second }) => !precedes(ours.lines, first, second));
        expect([seed, wrong]).toEqual([seed, []]);
      }
    },
  );

  it("with a destroy method that throws calls all the others, and rejects as Nest's own close does", async () => {
    for (const seed of seeds(4000, RUNS / 2)) {
      const app = draw(seed, 0);
      const throws = dice(seed).one(app.parts.flatMap((part) => named(part, DOWN)));
      const [plain, ours] = [await run(app, undefined, { throws }), await run(app, {}, { throws })];
      const whole = await run(app);
      expect([seed, begun(ours.lines), ours.error]).toEqual([seed, begun(whole.lines), plain.error]);
    }
  });

  it.each([
    ['throws', RUNS, {}],
    ['hangs', RUNS / 8, { startTimeout: 400, hookTimeout: 50 }],
    ['stopsAt', RUNS, {}],
  ])(
    'whose start is interrupted (%s) begins nothing more, and stops once what started',
    async (kind, runs, options) => {
      for (const seed of seeds(5000, runs)) {
        const app = draw(seed, 0.3);
        const whole = (await run(app, {})).lines;
        const { one, below } = dice(seed);
        const at = kind === 'stopsAt' ? 1 + below(whole.indexOf('draining')) : one(begun(whole).filter(isOfStart));
        const { lines, error } = await onSteadyClock(() => run(app, options, { [kind]: at }));
        expect([seed, begun(lines.slice(lines.indexOf('draining'))).filter(isOfStart)]).toEqual([seed, []]);
        if (kind === 'throws' && at) expect([seed, error?.cause]).toEqual([seed, boom]);
        for (const part of app.parts.filter(({ kind }) => kind !== 'transient')) {
          const [init] = named(part, UP);
          const hasStarted = part.isOurs
            ? lines.includes(`${part.name}.start ended`)
            : !init || lines.includes(`${init} began`);
          for (const hook of named(part, ['stop', ...DOWN]))
            expect([seed, hook, count(lines, `${hook} ended`)]).toEqual([
              seed,
              hook,
              hasStarted ? count(whole, `${hook} ended`) : 0,
            ]);
        }
      }
    },
  );

  it('with a shutdown hook that hangs runs all the others, and blames that one', async () => {
    for (const seed of seeds(6000, RUNS / 8)) {
      const app = draw(seed, 0.3);
      const whole = begun((await run(app, {})).lines);
      const hangs = dice(seed).one(whole.filter((hook) => !isOfStart(hook) && count(whole, hook) === 1));
      const { lines, report } = await onSteadyClock(() => run(app, { shutdownTimeout: 1000 }, { hangs }));
      expect([seed, begun(lines).toSorted()]).toEqual([seed, whole.toSorted()]);
      expect([seed, outcomes(report).filter((line) => !line.endsWith(' ok'))]).toEqual([seed, [`${hangs} timeout`]]);
    }
  });
});

/** A class with these methods of Nest's, which tell the database's story. */
function withMethods(...keys: string[]) {
  @Injectable()
  class Told {
    constructor(readonly db: Database) {}
  }
  for (const key of keys) {
    Told.prototype[key] = function () {
      this.db.story.push(`${this.constructor.name}.${key}`);
    };
  }
  return Told;
}

it("keeps Nest's passes among the methods that it has to move", async () => {
  class Cache extends withMethods('onModuleDestroy', 'onApplicationShutdown') {}
  class Orders extends withMethods('onModuleDestroy', 'onApplicationShutdown') {}
  const { module, db } = await compile({ providers: [Cache, Orders] });
  await (await module.init()).close();
  expect(db.story).toEqual([
    'Cache.onModuleDestroy',
    'Orders.onModuleDestroy',
    'Cache.onApplicationShutdown',
    'Orders.onApplicationShutdown',
    'closed',
  ]);
});

it('closes the class of a module after the users of its providers, also those in the module', async () => {
  const story: string[] = [];
  class Pool {}
  @Injectable()
  class Inside {
    constructor(readonly pool: Pool) {}
    async onModuleDestroy() {
      await sleep(20);
      story.push(this.constructor.name);
    }
  }
  @Module({ providers: [Pool, Inside], exports: [Pool] })
  class PoolModule {
    @OnShutdown close() {
      story.push('pool closed');
    }
  }
  class Outside extends Inside {}
  const { module } = await compile({ imports: [PoolModule], providers: [Outside] });
  await (await module.init()).close();
  expect([story.toSorted(), story.at(-1)]).toEqual([['Inside', 'Outside', 'pool closed'], 'pool closed']);
});

it('keeps to explicit orders with moved methods between them', async () => {
  const story: string[] = [];
  class Late {
    @OnShutdown({ order: 5 }) close() {
      story.push('late');
    }
  }
  class Soon {
    @OnShutdown({ order: -5 }) close() {
      story.push('soon');
    }
  }
  @Injectable()
  class OfLate {
    constructor(readonly late: Late) {}
    onModuleDestroy = () => story.push('of late');
  }
  @Injectable()
  class OfSoon {
    constructor(readonly soon: Soon) {}
    onApplicationShutdown = () => story.push('of soon');
  }
  const { module } = await compile({ providers: [Late, Soon, OfLate, OfSoon] });
  await (await module.init()).close();
  expect(story).toEqual(['of soon', 'soon', 'of late', 'late']);
});

it("calls a method of Nest's once if it also has our decorator", async () => {
  const story: string[] = [];
  class Both {
    @OnStart onModuleInit() {
      story.push('up');
    }
    @OnShutdown onModuleDestroy() {
      story.push('down');
    }
  }
  const { module } = await compile({ providers: [Both] });
  await (await module.init()).close();
  expect(story).toEqual(['up', 'down']);
});

it('still has the listeners of events when one of our hooks emits', async () => {
  @Injectable()
  class Audit {
    constructor(readonly db: Database) {}
    @OnEvent('note') note() {
      return this.db.work('note', 20);
    }
  }
  @Injectable()
  class Leaver {
    constructor(readonly events: EventEmitter2) {}
    @OnShutdown async leave() {
      await sleep(30);
      this.events.emit('note');
    }
  }
  const { module, db } = await compile({ imports: [EventEmitterModule.forRoot()], providers: [Audit, Leaver] });
  await (await module.init()).close();
  expect(db.story).toEqual(['note began', 'note done', 'closed']);
});

it("does not take the app's own module for a package, if it finds providers by discovery", async () => {
  const story: string[] = [];
  @Injectable()
  class Explorer {
    constructor(readonly discovery: DiscoveryService) {}
  }
  const late = { provide: 'late', useValue: { onApplicationShutdown: () => story.push('late') } };
  @Module({ providers: [{ provide: 'soon', useValue: { onModuleDestroy: () => story.push('soon') } }] })
  class OtherModule {}
  const { module } = await compile({ imports: [DiscoveryModule, OtherModule], providers: [Explorer, late] });
  await (await module.init()).close();
  expect(story).toEqual(['soon', 'late']);
});
