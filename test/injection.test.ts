import { createServer } from 'node:http';
import {
  createApp,
  DependsOn,
  forwardRef,
  Health,
  Inject,
  Injectable,
  InjectAll,
  Lifecycle,
  Module,
  OnShutdown,
  OnStart,
  Optional,
  Servers,
  Supervisor,
  token,
} from 'tidewell';
import { container } from 'tsyringe';
import { beforeEach, describe, expect, it } from 'vitest';
import { appOf, boom, errorOf, moduleOf, node, outcomes, sleep, started, throwing } from './support/index.js';

let log: string[];
beforeEach(() => void (log = []));

class Logged {
  @OnStart start() {
    log.push(`+${this.constructor.name}`);
  }
  @OnShutdown stop() {
    log.push(`-${this.constructor.name}`);
  }
}
class Db extends Logged {}
@Injectable()
class Repo extends Logged {
  constructor(readonly db: Db) {
    super();
  }
}
const cycle = async (...args: Parameters<typeof appOf>) => (await started(...args)).stop();

describe('providers', () => {
  it('builds every form of provider, and constructs nothing before init', async () => {
    const URL = token<string>('URL');
    const app = appOf([
      { provide: URL, useValue: 'db://' },
      { provide: 'client', useFactory: async (url) => (log.push('factory'), { url }), inject: [URL] },
      { provide: Symbol.for('repo'), useClass: Repo },
      { provide: 'alias', useExisting: Db },
      { provide: 'nothing', useValue: undefined },
      Db,
    ]);
    expect(log).toEqual([]);
    expect(errorOf(() => app.get(Db)).code).toBe('TIDEWELL_NOT_CONSTRUCTED');
    await app.init();
    expect([app.state, log]).toEqual(['idle', ['factory']]);
    expect(app.get('client')).toEqual({ url: 'db://' });
    expect(app.get<Repo>(Symbol.for('repo')).db).toBe(app.get('alias'));
    expect(app.get('nothing')).toBeUndefined();
    expect(errorOf(() => app.get('other')).message).toContain('no module of this app provides it');
  });

  it('injects the built-ins, optional and multi providers, and leaves defaults alone', async () => {
    @Injectable()
    class User {
      constructor(
        readonly lifecycle: Lifecycle,
        readonly health: Health,
        readonly servers: Servers,
        readonly supervisor: Supervisor,
        @Optional() readonly db: Db,
        @InjectAll('plugin') readonly plugins: number[],
        @Optional() @InjectAll('none') readonly none: number[],
        readonly limit = 5,
      ) {}
    }
    const other = moduleOf({ providers: [{ provide: 'plugin', useValue: 1, multi: true }], exports: ['plugin'] });
    const app = await started({
      imports: [other],
      providers: [
        User,
        { provide: 'plugin', useValue: 2, multi: true },
        { provide: 'plugin', useFactory: () => 3, multi: true },
      ],
    });
    const user = app.get(User);
    expect(user).toMatchObject({ db: undefined, plugins: [1, 2, 3], none: [], limit: 5 });
    for (const key of ['lifecycle', 'health', 'servers', 'supervisor']) expect(user[key]).toBe(app[key]);
    expect(app.get(Lifecycle)).toBe(app.lifecycle);
    expect(errorOf(() => app.get('plugin')).message).toContain('@InjectAll');
  });

  it('gives each consumer of a transient provider its own instance and hooks', async () => {
    @Injectable({ scope: 'transient' })
    class Channel extends Logged {}
    const user = (name) => ({ provide: name, useFactory: (channel) => ({ channel }), inject: [Channel] });
    const app = await started([Channel, user('a'), user('b')]);
    expect(app.get<any>('a').channel).not.toBe(app.get<any>('b').channel);
    expect(errorOf(() => app.get(Channel)).message).toContain('transient');
    expect(outcomes(await app.stop())).toEqual(['Channel.stop ok', 'Channel.stop#2 ok']);
  });

  it('runs hooks once for an object under many tokens', async () => {
    const shared = new (class Shared extends Logged {})();
    const external = new (class External extends Logged {})();
    const end = () => log.push('end');
    await cycle([
      Db,
      { provide: 'alias', useExisting: Db },
      { provide: 'through', useFactory: (db) => db, inject: [Db] },
      { provide: 'a', useValue: shared, onShutdown: end },
      { provide: 'b', useValue: shared, onShutdown: end },
      { provide: 'c', useFactory: () => external },
      { provide: 'd', useFactory: async () => external },
    ]);
    expect(log.toSorted()).toEqual(['+Db', '+External', '+Shared', '-Db', '-External', '-Shared', 'end']);
  });

  it('orders a hook added under a second token around the users of the first', async () => {
    const pool = {};
    await cycle([
      { provide: 'pool', useValue: pool },
      { provide: 'same', useValue: pool, onShutdown: () => log.push('end') },
      { provide: 'alias', useExisting: 'same', onShutdown: () => log.push('alias end') },
      node('user', ['pool'], { onShutdown: () => sleep(5).then(() => log.push('user')) }),
    ]);
    expect(log).toEqual(['user', 'end', 'alias end']);
  });

  it('keeps the hooks of a factory that passes its dependency through, but not a repeat of one', async () => {
    const end = () => log.push('end');
    const through = (provide, onShutdown) => ({ provide, useFactory: (pool) => pool, inject: ['pool'], onShutdown });
    await cycle([node('pool', [], { onShutdown: end }), through('same', end), through('more', () => log.push('more'))]);
    expect(log).toEqual(['more', 'end']);
  });

  it('reports a disposal that fails, and a mistake in the hooks of a product', async () => {
    expect((await cycle([{ provide: 'a', useFactory: () => ({ dispose: throwing() }) }])).errors).toEqual([boom]);
    class Product {
      @OnStart({ timeout: 'never' }) open() {}
    }
    await expect(started([{ provide: 'a', useFactory: () => new Product() }])).rejects.toMatchObject({
      cause: { code: 'TIDEWELL_BAD_DURATION' },
    });
  });

  it('neither awaits nor duck-types a value, or a mock that answers every property', async () => {
    const mock = () => new Proxy({}, { get: (_, key) => () => log.push(String(key)) });
    const promise = Promise.resolve(1);
    const app = await started([
      { provide: 'value', useValue: mock() },
      { provide: 'made', useFactory: mock },
      { provide: 'promise', useValue: promise },
      { provide: 'disposable', useValue: { dispose: () => log.push('dispose') } },
      node('user', ['value', 'made']),
    ]);
    expect(app.get('promise')).toBe(promise);
    expect((await app.stop()).ok).toBe(true);
    expect(log).toEqual([]);
  });

  it('orders through DependsOn, and through providers with no hooks', async () => {
    @DependsOn('middle')
    class Last extends Logged {}
    await cycle([Last, { provide: 'middle', useFactory: () => 1, inject: [Repo] }, Repo, Db]);
    expect(log).toEqual(['+Db', '+Repo', '+Last', '-Last', '-Repo', '-Db']);
  });

  it("inherits a base class's constructor", async () => {
    class Special extends Repo {}
    const app = await started([Special, Db]);
    expect(app.get(Special).db).toBe(app.get(Db));
  });

  it("shares nothing between apps, and leaves tsyringe's global container alone", async () => {
    const [real, fake] = await Promise.all([started([Repo, Db]), started([Repo, { provide: Db, useValue: 'fake' }])]);
    expect(real.get(Repo).db).toBeInstanceOf(Db);
    expect(fake.get(Repo).db).toBe('fake');
    expect([...(container as any)._registry.entries()]).toEqual([]);
  });

  it("keeps a constructor's own error as the cause, and stops what was constructed", async () => {
    const app = appOf([
      node('first', [], { onShutdown: () => log.push('closed') }),
      { provide: 'bad', useFactory: throwing(), inject: ['first'] },
    ]);
    await expect(app.init()).rejects.toMatchObject({ code: 'TIDEWELL_START_FAILED', cause: boom });
    expect([app.state, log]).toEqual(['failed', ['closed']]);
  });

  it('does not count a server that the drain has closed as a failed disposal', async () => {
    const app = await started([{ provide: 'server', useFactory: () => createServer() }]);
    await app.servers.listen(app.get('server'), { port: 0, host: '127.0.0.1' });
    expect(outcomes(await app.stop())).toEqual(['Server.asyncDispose ok']);
  });

  it('handles a chain of 30,000 providers', async () => {
    const hooks = (index) => ({ onStart: () => log.push(`+${index}`), onShutdown: () => log.push(`-${index}`) });
    const chain = Array.from({ length: 30_000 }, (_, index) =>
      node(`p${index}`, index ? [`p${index - 1}`] : [], hooks(index)),
    );
    await cycle(chain.toReversed());
    expect(log.join()).toBe(
      [...chain.map((_, index) => `+${index}`), ...chain.map((_, index) => `-${29_999 - index}`)].join(),
    );
  });
});

describe('modules', () => {
  it("starts an ordinary module's provider before the global one that injects it", async () => {
    const data = moduleOf({ providers: [Db], exports: [Db] });
    const shared = moduleOf({ global: true, imports: [data], providers: [Repo], exports: [Repo] });
    const user = moduleOf({
      providers: [{ provide: 'user', useFactory: () => 0, inject: [Repo], onStart: () => log.push('+user') }],
    });
    await started({ imports: [user, shared] });
    expect(log).toEqual(['+Db', '+Repo', '+user']);
  });

  it("re-exports a dynamic module, and runs a module class's own hooks", async () => {
    class DataModule {}
    const core = moduleOf({ imports: [{ module: DataModule, providers: [Db], exports: [Db] }], exports: [DataModule] });
    @Module({ imports: [core] })
    class Feature extends Repo {}
    await cycle({ imports: [Feature, core] });
    expect(log).toEqual(['+Db', '+Feature', '-Feature', '-Db']);
  });

  it("prefers a module's own provider, then its first import's, then a global one", async () => {
    const source = (value, global = false) =>
      moduleOf({ global, providers: [{ provide: 'x', useValue: value }], exports: ['x'] });
    const reader = (name, imports, own: any[] = []) =>
      moduleOf({ imports, providers: [...own, { provide: name, useFactory: (x) => x, inject: ['x'] }] });
    const app = await started({
      imports: [
        reader('a', [source(1)], [{ provide: 'x', useValue: 0 }]),
        reader('b', [source(2), source(3)]),
        reader('c', []),
        source(4, true),
      ],
    });
    expect(['a', 'b', 'c', 'x'].map((name) => app.get(name))).toEqual([0, 2, 4, 4]);
  });

  it('lets modules import each other', async () => {
    @Module({ imports: [forwardRef(() => B)], providers: [Db], exports: [Db] })
    class A {}
    @Module({ imports: [A], providers: [Repo] })
    class B {}
    await started({ imports: [A] });
    expect(log).toEqual(['+Db', '+Repo']);
  });
});

describe('forwardRef', () => {
  it('orders like any edge when it closes no cycle', async () => {
    @Injectable({ inject: [forwardRef(() => Db)] })
    class Early extends Repo {}
    const app = await started([Early, Db]);
    expect(app.get(Early).db).toBe(app.get(Db));
    expect(log).toEqual(['+Db', '+Early']);
  });

  it('injects a lazy proxy, and does not order, where it closes a cycle', async () => {
    @Injectable()
    class A extends Logged {
      constructor(@Inject(forwardRef(() => B)) readonly b: any) {
        super();
      }
    }
    @Injectable()
    class B extends Logged {
      #secret = 42;
      constructor(readonly a: A) {
        super();
      }
      reveal() {
        return this.#secret;
      }
    }
    const app = await started([B, A]);
    const { b } = app.get(A);
    b.extra = 1;
    expect([b.reveal(), b instanceof B, 'a' in b, Object.keys(b), b.a]).toEqual([
      42,
      true,
      true,
      ['a', 'extra'],
      app.get(A),
    ]);
    delete b.extra;
    expect(app.get(B)).not.toHaveProperty('extra');
    await app.stop();
    expect(log).toEqual(['+A', '+B', '-B', '-A']);
  });

  it('explains a lazy proxy that is used in a constructor', async () => {
    @Injectable({ inject: [forwardRef(() => A)] })
    class A {
      constructor(self) {
        self.anything();
      }
    }
    await expect(appOf([A]).start()).rejects.toMatchObject({ cause: { code: 'TIDEWELL_NOT_CONSTRUCTED' } });
  });

  it('refuses a ring of transient providers', () => {
    @Injectable({ scope: 'transient', inject: [forwardRef(() => Ring)] })
    class Ring {}
    expect(errorOf(() => appOf([Ring])).message).toMatch(/Ring -> Ring.*\n.*transient/);
  });
});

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

  it.each([NaN, -1, '', '5 days', '1e3', '5S', null, true])('refuses %j as a duration', (value) => {
    expect(errorOf(() => appOf([], { hookTimeout: value as any })).code).toBe('TIDEWELL_BAD_DURATION');
  });
});
