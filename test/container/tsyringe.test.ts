import { Injectable, Lifecycle, OnShutdown, OnStart, ReadinessProbe, token } from 'tidewell';
import { createTestApp } from 'tidewell/testing';
import * as latest from 'tsyringe';
import * as oldest from 'tsyringe48';
import { beforeEach, describe, expect, it } from 'vitest';
import { appOf, errorOf, sleep, started } from '../support/index.js';
import { script } from '../support/processes.js';

let log: string[];
beforeEach(() => void (log = []));

class Logged {
  @OnStart async open() {
    await sleep(1);
    log.push(`+${this.constructor.name}`);
  }
  @OnShutdown close() {
    log.push(`-${this.constructor.name}`);
  }
}

const takes = (provide: string, ...inject: any[]) => ({ provide, inject, useFactory: (...given) => given });

describe.each([
  ['the latest', latest],
  ['4.8', oldest as unknown as typeof latest],
])('a container of tsyringe %s', (_, tsyringe) => {
  const { inject, injectable, injectAll, injectWithTransform, delay, Lifecycle: Lifetime } = tsyringe;
  const fresh = () => tsyringe.container.createChildContainer();

  it('gives ordered hooks to what the app needs, registered or not, and none to the rest', async () => {
    @tsyringe.singleton()
    class Db extends Logged {}
    @tsyringe.singleton()
    class Unused extends Logged {}
    @injectable()
    class Repo extends Logged {
      constructor(
        readonly db: Db,
        @inject('url') readonly url: string,
        readonly lifecycle: Lifecycle,
      ) {
        super();
      }
    }
    @injectable()
    class Api extends Logged {
      constructor(readonly repo: Repo) {
        super();
      }
    }
    const container = fresh().register('url', { useValue: 'of the container' });
    const app = await started([Api, { provide: 'url', useValue: 'of a module' }], { container });
    expect(app.get(Api).repo).toMatchObject({ url: 'of a module', db: app.get(Db), lifecycle: app.lifecycle });
    expect(errorOf(() => app.get(Unused)).message).toContain('nothing in the app needs it');
    expect(app.container.resolve(Unused)).toBe(app.container.resolve(Unused));
    await app.stop();
    expect(log).toEqual(['+Db', '+Repo', '+Api', '-Api', '-Repo', '-Db']);
    expect(app.eventsOf('warning')).toMatchObject([
      { message: expect.stringContaining('The hooks of Unused are not run') },
    ]);
  });

  it("keeps each kind of registration's meaning", async () => {
    class Part {}
    const container = fresh()
      .register('class', Part)
      .register('alias', { useToken: 'class' })
      .registerSingleton('one alias', 'class')
      .registerSingleton('singleton', Part)
      .register('alias of one', { useToken: 'singleton' })
      .register('factory', { useFactory: () => new Part() })
      .register('cached', { useFactory: tsyringe.instanceCachingFactory(() => new Part()) })
      .register('per container', { useFactory: tsyringe.instancePerContainerCachingFactory(() => new Part()) })
      .register('chosen', { useFactory: tsyringe.predicateAwareClassFactory(() => true, Part, Part) })
      .register('scoped', Part, { lifecycle: Lifetime.ContainerScoped })
      .register('resolution', Part, { lifecycle: Lifetime.ResolutionScoped });
    const shared = ['one alias', 'singleton', 'alias of one', 'cached', 'per container', 'chosen', 'scoped'];
    const all = ['class', 'alias', 'factory', 'resolution', ...shared];
    const app = await started([takes('a', ...all), takes('b', ...all)], { container });
    const [a, b] = [app.get<Part[]>('a'), app.get<Part[]>('b')];
    expect([a.every((part) => part instanceof Part), all.filter((_, at) => a[at] === b[at])]).toEqual([true, shared]);
    const perScope = (name: string) =>
      app.scopes.run(async (scope) => (await scope.resolve(name)) !== app.container.resolve(name));
    const inScopes = await Promise.all(shared.map(perScope));
    expect(shared.filter((_, at) => inScopes[at])).toEqual(['per container', 'scoped']);
  });

  it('shares a resolution-scoped class within one resolution, gives the last or all of repeated registrations, and transforms', async () => {
    class Unit {}
    class Double {
      transform = (value: number) => value * 2;
    }
    @injectable()
    class Inner {
      constructor(readonly unit: Unit) {}
    }
    @injectable()
    class Outer {
      constructor(
        readonly unit: Unit,
        readonly inner: Inner,
        @inject('n') readonly last: number,
        @injectAll('n') readonly all: number[],
        @injectWithTransform('n', Double) readonly twice: number,
      ) {}
    }
    const container = fresh().register(Unit, Unit, { lifecycle: Lifetime.ResolutionScoped });
    container.register('n', { useValue: 1 }).register('n', { useFactory: () => 2 });
    const app = await started([Outer], { container });
    const { unit, inner, last, all, twice } = app.get(Outer);
    expect([unit === inner.unit, last, all, twice, app.container.resolveAll('n')]).toEqual([
      true,
      2,
      [1, 2],
      4,
      [1, 2],
    ]);
  });

  it("orders a factory's product after all that it resolves: the container's, a later provider and an async product", async () => {
    class Db extends Logged {}
    class Cache extends Logged {}
    class Pool extends Logged {}
    class Repo extends Logged {}
    const container = fresh()
      .registerSingleton(Db)
      .register('inner', { useFactory: (from) => ({ db: from.resolve(Db) }) })
      .register('repo', {
        useFactory: (from) => (['inner', Cache, 'pool'].map((each) => from.resolve(each)), new Repo()),
      });
    const url = { provide: 'url', useFactory: () => sleep(5) };
    const pool = { provide: 'pool', inject: ['url'], useFactory: () => sleep(5).then(() => new Pool()) };
    await (await started([takes('api', 'repo'), Cache, url, pool], { container })).stop();
    expect([log.slice(0, 3).sort(), log.slice(3, 5), log.slice(5).sort()]).toEqual([
      ['+Cache', '+Db', '+Pool'],
      ['+Repo', '-Repo'],
      ['-Cache', '-Db', '-Pool'],
    ]);
  });

  it("follows a factory into a child container, and an @autoInjectable class to the app's instances", async () => {
    class Db extends Logged {}
    @tsyringe.autoInjectable()
    class Auto {
      constructor(readonly db?: Db) {}
    }
    class Cache extends Logged {}
    const container = fresh().registerSingleton(Db).registerSingleton(Cache);
    container.register('inner', { useFactory: (from) => ({ cache: from.createChildContainer().resolve(Cache) }) });
    const app = await started([takes('api', Auto, 'inner')], { container });
    expect([app.get<[Auto]>('api')[0].db === app.get(Db), log.sort()]).toEqual([true, ['+Cache', '+Db']]);
  });

  it('has no scope dispose of what a factory only passes on', async () => {
    const pool = { dispose: () => log.push('disposed') };
    const container = fresh().register('pool', { useFactory: () => pool });
    const app = await started([{ ...takes('session', 'pool'), scope: 'request' }], { container });
    for (const name of ['pool', 'session']) await app.scopes.run((scope) => scope.resolve(name));
    expect(log).toEqual([]);
  });

  it('stops what a factory had resolved before it threw, and names a cycle through one', async () => {
    class Db {
      dispose = () => log.push('disposed');
    }
    const container = fresh()
      .registerSingleton(Db)
      .register('broken', { useFactory: (from) => (from.resolve(Db), from.resolve('absent')) })
      .register('ring', { useFactory: (from) => from.resolve('api') });
    await expect(started([takes('api', 'broken')], { container })).rejects.toThrow(/broken failed: .*absent/);
    await expect(started([takes('api', 'ring')], { container })).rejects.toThrow(/which depends on that factory/);
    expect(log).toEqual(['disposed']);
  });

  it('borrows what the container had made, and writes nothing to it', async () => {
    class Made extends Logged {}
    class Db extends Logged {}
    class Late {}
    const container = fresh().registerSingleton(Made).registerSingleton(Db).registerSingleton(Late);
    container.register('through', { useFactory: (from) => from.resolve(Made) });
    const made = container.resolve(Made);
    const registered = () => JSON.stringify([...(container as any)._registry.entries()]);
    const before = registered();
    const app = await started([takes('api', 'through', Made, Db, { token: 'absent', optional: true })], { container });
    app.container.register('own', { useValue: app.container.resolve(Late) });
    await app.scopes.run((scope) => scope.resolve(Late));
    expect(
      app
        .get<unknown[]>('api')
        .slice(0, 2)
        .map((each) => each === made),
    ).toEqual([true, true]);
    await app.stop();
    expect([log, registered()]).toEqual([['+Db', '-Db'], before]);
  });

  it('closes a cycle through delay(), between unregistered classes and behind an alias', async () => {
    @injectable()
    class Orders extends Logged {
      constructor(@inject('billing') readonly billing: any) {
        super();
      }
    }
    @injectable()
    class Billing extends Logged {
      constructor(@inject(delay(() => Orders)) readonly orders: any) {
        super();
      }
    }
    const container = fresh().register('billing', { useToken: delay(() => Billing) });
    const [orders] = (await started([takes('api', Orders)], { container })).get<Orders[]>('api');
    expect([orders.billing.orders.billing instanceof Billing, log.includes('+Orders')]).toEqual([true, true]);

    log.length = 0;
    const alias = { provide: 'billing', useExisting: delay(() => Billing) as any };
    const user = { ...takes('user', 'billing'), onStart: () => log.push('+user') };
    const app = await started([user, Orders, Billing, alias]);
    expect([app.get('billing') === app.get(Billing), log.indexOf('+user') > log.indexOf('+Billing')]).toEqual([
      true,
      true,
    ]);
  });

  it('has a container-scoped class started and stopped in each scope, and made anew in a child of app.container', async () => {
    class Db extends Logged {}
    @injectable()
    class Unit extends Logged {
      constructor(
        readonly db: Db,
        @inject('user') readonly user: string,
      ) {
        super();
      }
    }
    const container = fresh().register(Unit, Unit, { lifecycle: Lifetime.ContainerScoped });
    const app = await started([Db], { container });
    const use = async (scope) => {
      expect(() => scope.container.resolve(Unit)).toThrow('Unit was used before its start hook');
      return [(await scope.resolve(Unit)) === scope.container.resolve(Unit), scope.container.resolve(Unit).user];
    };
    expect(await app.scopes.run(use, { values: [['user', 'ada']] })).toEqual([true, 'ada']);
    expect(log).toEqual(['+Db', '+Unit', '-Unit']);
    const child = (user: string) => app.container.createChildContainer().register('user', { useValue: user });
    expect(['bob', 'cy'].map((user) => child(user).resolve(Unit).user)).toEqual(['bob', 'cy']);
  });

  it('lets a test override what it has, also for its factories', async () => {
    const container = fresh()
      .register('url', { useValue: 'real' })
      .register('db', { useFactory: (from) => from.resolve('url') });
    await using app = await createTestApp({ providers: [takes('api', 'db')] }, { container })
      .overrideProvider('url')
      .useValue('fake')
      .start();
    expect(app.get('api')).toEqual(['fake']);
  });

  it("still reports a missing token, or an unlisted class of Tidewell's, before anything is constructed", () => {
    @Injectable()
    class Unlisted {}
    @injectable()
    class Repo {
      constructor(@inject('absent') readonly absent: unknown) {}
    }
    const { errors } = errorOf(() => appOf([takes('api', Repo, Unlisted)], { container: fresh() }));
    expect(errors!.map(({ message }) => message)).toEqual([
      expect.stringContaining('Add Unlisted to the providers of AppModule'),
      expect.stringMatching(/Repo\(\?\) needs absent[^]*register it on the app's container/),
    ]);
  });
});

it('has app.container resolve what app.get does, and take registrations of its own', async () => {
  const PORT = token<number>('PORT');
  const multi = [1, 2].map((useValue) => ({ provide: 'n', useValue, multi: true }));
  const { container, lifecycle } = await started([{ provide: PORT, useValue: 80 }, ...multi]);
  container.register('url', { useFactory: (from) => `:${from.resolve<number>(PORT as any)}` });
  expect([container.resolve('url'), container.resolveAll('n'), container.resolve(Lifecycle as any)]).toEqual([
    ':80',
    [1, 2],
    lifecycle,
  ]);
  expect([container.isRegistered('n', true), container.isRegistered('other', true)]).toEqual([true, false]);
  expect(errorOf(() => appOf([], { container: {} as any })).code).toBe('TIDEWELL_BAD_OPTION');
});

it('runs after the global container has been disposed', async () => {
  const run = script(
    `require('tsyringe').container.dispose().then(() => bootstrap(root({ provide: 'a', useValue: 'up' }))).then((app) => say(app.container.resolve('a')))`,
  );
  expect([await run.exit, run.lines()]).toEqual([0, ['up']]);
});

it('leaves alone a dispose method that takes a parameter', async () => {
  class Textures {
    dispose(texture) {
      log.push(texture.name);
    }
  }
  expect((await (await started([Textures])).stop()).hooks).toEqual([]);
});

it.each([
  ['a class', (type) => type],
  ['a value', (type) => ({ provide: 'db', useValue: new type() })],
  ['a product', (type) => ({ provide: 'db', useFactory: () => new type() })],
])('finds the hooks of a Proxy that hides its prototype, as %s', async (_, providerOf) => {
  class Client extends Logged {
    constructor() {
      super();
      return new Proxy(this, { getPrototypeOf: () => Object.prototype });
    }
    @ReadinessProbe ping() {
      return false;
    }
  }
  const app = await started([providerOf(Client)]);
  log.push((await app.health.readiness()).status);
  await app.stop();
  expect(log).toEqual(['+Client', 'error', '-Client']);
});
