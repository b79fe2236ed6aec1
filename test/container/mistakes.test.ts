import { createApp, DependsOn, forwardRef, Inject, Injectable, Module, OnShutdown, OnStart } from 'tidewell';
import { beforeEach, describe, expect, it } from 'vitest';
import { appOf, errorOf, moduleOf, node, outcomes, throwing } from '../support/index.js';
import { Db, Logged, Repo } from '../support/classes.js';
import { log } from '../support/story.js';

beforeEach(() => void (log.length = 0));

describe('wiring mistakes', () => {
  const message = (metadata) => errorOf(() => appOf(metadata)).message;

  it('marks the missing parameter, and gives the fix that fits', () => {
    @Module({ providers: [Db] })
    class Hidden {}
    @Module({ providers: [Db], exports: [Db] })
    class Exported {}
    expect(message({ imports: [Hidden], providers: [Repo] })).toBe(
      'TIDEWELL_MISSING_PROVIDER: Repo(?) needs Db as parameter 1, which AppModule cannot see.\nHidden provides it but does not export it. Add Db to the exports of Hidden.',
    );
    expect(message({ imports: [moduleOf({ imports: [Exported] })], providers: [Repo] })).toContain(
      'Add Exported to the imports of AppModule',
    );
    expect(message([Repo])).toContain('No module provides it. Add Db to the providers of AppModule');
    expect(message([Repo, { provide: 'Db', useValue: 1 }])).toContain('a different token with the same name');
  });

  it('reports every mistake together, and constructs nothing', () => {
    interface Mailer {
      send(): void;
    }
    @Injectable()
    class Erased {
      constructor(readonly mailer: Mailer) {}
    }
    class Bare {
      constructor(readonly db: Db) {}
    }
    class Misplaced {
      @OnStart static early() {}
      @OnStart get value() {
        return 1;
      }
      @OnShutdown({ timeout: 'soon', oder: 1 } as any) close() {}
    }
    const root = moduleOf({
      providers: [
        { provide: 'fine', useFactory: () => log.push('made') },
        Repo,
        Erased,
        Bare,
        Misplaced,
        node('a', ['b']),
        node('b', ['c']),
        node('c', ['a']),
      ],
    });
    const error = errorOf(() => createApp(root, { drainDelay: -1, typo: 1 } as any));
    expect(error.code).toBe('TIDEWELL_WIRING');
    expect(error.errors!.map(({ code }) => code.slice(9)).sort()).toEqual([
      'BAD_DURATION',
      'BAD_DURATION',
      'BAD_HOOK',
      'BAD_HOOK',
      'BAD_OPTION',
      'BAD_OPTION',
      'CYCLE',
      'MISSING_PROVIDER',
      'NO_METADATA',
      'UNKNOWN_TYPE',
    ]);
    for (const part of [
      'a -> b -> c -> a',
      'Parameter 1 of Erased has the type Object',
      'Misplaced.early marks a static member',
      'Misplaced.value marks a getter',
      "no option 'oder'",
      '"timeout" of @OnShutdown on Misplaced.close',
      'Mark Bare @Injectable()',
    ]) {
      expect(error.message).toContain(part);
    }
    expect(log).toEqual([]);
  });

  it('names both hooks and the path when orders contradict the graph', () => {
    const order = (value) => ({ onShutdown: { order: value, run: () => 0 } });
    expect(message([node('db', [], order(1)), node('repo', ['db']), node('api', ['repo'], order(2))])).toMatch(
      /db\.onShutdown \(order 1\) would run before api\.onShutdown \(order 2\).*api -> repo -> db.*\n.*@OnDrain/,
    );
  });

  it("checks the hooks of a factory's product once it exists", async () => {
    class Product {
      @OnShutdown(1) close() {}
    }
    const app = appOf([
      { provide: 'db', useFactory: () => new Product() },
      node('api', ['db'], { onShutdown: { order: 2, run: () => 0 } }),
    ]);
    await expect(app.start()).rejects.toMatchObject({ cause: { code: 'TIDEWELL_ORDER_CONFLICT' } });
    expect(outcomes(await app.stop())).toEqual(['api.onShutdown ok', 'Product.close ok']);
  });

  @DependsOn('ghost')
  class Haunted {}
  @Injectable({ inject: [] })
  class Short extends Logged {
    constructor(readonly db: Db) {
      super();
    }
  }
  class Property {}
  (Inject(Db) as any)(Property.prototype, 'db');

  it.each([
    [{ imports: [undefined] }, 'forwardRef(() => TheModule)'],
    [{ imports: [Db] }, 'Db, which is not a module'],
    [{ exports: [Db] }, 'neither provides nor imports'],
    [{ controllers: [] }, "no option 'controllers'"],
    [[undefined], 'Entry 1 of the providers of AppModule is undefined'],
    [[() => 1], 'is a function, not a class'],
    [[{ provide: 'x' }], 'has no recipe'],
    [[{ provide: 'x', useValue: 1, useClass: Db }], 'several recipes'],
    [[{ provide: 'x', useClass: undefined }], 'circular import'],
    [[{ provide: 'x', useClass: Db, inject: [] }], '"inject" without useFactory'],
    [[{ provide: 'x', useValue: 1, scope: 'transient' }], 'useValue cannot have'],
    [[{ provide: 'x', useValue: 1, onStart: { timeout: 1 } }], 'a function, or { run'],
    [[{ provide: 'x', useExisting: 'y' }], 'x is an alias of y'],
    [[{ provide: 'x', useFactory: (db) => db }], 'List a token for each'],
    [[{ provide: 'x', useFactory: () => 1, inject: [undefined] }], 'Entry 1 of the inject list of the factory of x'],
    [[{ provide: 'x', useFactory: () => 1, inject: [7] }], 'Use a class, a token()'],
    [[{ provide: 'x', useValue: 1, multi: true }, node('x')], 'with and without multi'],
    [[{ provide: 'x', useValue: 1, multi: true }, node('y', ['x'])], '@InjectAll()'],
    [
      [{ provide: 'x', useFactory: () => 1, inject: [forwardRef(throwing(new ReferenceError('not yet')))] }],
      'If the files import each other',
    ],
    [{ exports: [undefined] }, 'forwardRef(() => TheModule)'],
    [[Haunted], 'Haunted has @DependsOn(ghost)'],
    [[Short], 'its inject list has 0'],
    [[Property], 'only constructor parameters'],
  ])('explains mistake %#', (metadata, text) => expect(message(metadata)).toContain(text));

  it.each([NaN, -1, '1m30', '5 weeks', '1e3', 'P1M', null, true])('refuses %j as a duration', (value) => {
    expect(errorOf(() => appOf([], { hookTimeout: value as any })).code).toBe('TIDEWELL_BAD_DURATION');
  });
});
