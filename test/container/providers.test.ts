import { createServer } from 'node:http';
import {
  DependsOn,
  Health,
  Injectable,
  InjectAll,
  Lifecycle,
  OnStart,
  Optional,
  Servers,
  Supervisor,
  token,
} from 'tidewell';
import { container } from 'tsyringe';
import { beforeEach, describe, expect, it } from 'vitest';
import { appOf, boom, errorOf, moduleOf, node, outcomes, sleep, started, throwing } from '../support/index.js';
import { cycle, Db, Logged, Repo } from '../support/classes.js';
import { log } from '../support/story.js';

beforeEach(() => void (log.length = 0));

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
