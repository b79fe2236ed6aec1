import { createApp, forwardRef, Scopes, token, type Scope } from 'tidewell';
import { describe, expect, it } from 'vitest';
import {
  appOf,
  boom,
  elapse,
  errorOf,
  gate,
  moduleOf,
  never,
  node,
  sleep,
  started,
  throwing,
} from '../support/index.js';
import { closes, log, note, pass, provider, takes, useStory } from '../support/story.js';

useStory();

const USER = token<string>('USER');
const SUPPLIED = { provide: USER, scope: 'request' } as const;
const as = (user: string) => ({ values: [[USER, user]] as const });
const scoped = (name: string, inject: any[] = [], more = {}): any => ({
  ...node(name, inject, more),
  scope: 'request',
});
const holder = (...inject: any[]) => ({ provide: 'holder', inject, useFactory: (...held) => held });
const slow = (name: string, inject: string[] = []) =>
  scoped(name, inject, { onStart: takes(10, `+${name}`), onShutdown: takes(10, `-${name}`) });
const transaction = (inject: string[] = []) =>
  scoped('tx', inject, {
    onShutdown: (_, { error }) => void log.push(error ? `roll back: ${error.message}` : 'commit'),
  });
const resolving = (name: string) => (scope: Scope) => scope.resolve(name);

describe('a scope', () => {
  it('starts along the graph, once however many ask, and stops in reverse', async () => {
    const app = await started([
      slow('a'),
      slow('b'),
      scoped('plain', ['a']),
      slow('unit', ['plain', 'b']),
      slow('unused'),
    ]);
    await elapse(app.scopes.run((scope) => Promise.all(['unit', 'a', 'unit'].map((name) => scope.resolve(name)))));
    await app.stop();
    expect(log).toEqual(['+a@10', '+b@10', '+unit@20', '-unit@30', '-b@40', '-a@40']);
  });

  it('follows explicit orders, clean-ups, retries and terminate hooks', async () => {
    let attempts = 0;
    const flaky = (_, { defer }) => (defer(() => note('deferred')), attempts++ === 0 && throwing()());
    const app = await started([
      scoped('late', [], { onShutdown: { order: 1, run: () => note('late') } }),
      scoped('early', [], { onStart: { retry: { delay: 5 }, run: flaky }, onShutdown: takes(10, 'early') }),
      { ...provider('Pool', [], { OnShutdown: throwing(), OnTerminate: () => note('terminated') }), scope: 'request' },
    ]);
    const run = app.scopes.run((scope) => Promise.all(['late', 'early', 'Pool'].map((name) => scope.resolve(name))));
    await expect(elapse(run)).rejects.toMatchObject({ code: 'TIDEWELL_STOP_FAILED', cause: boom });
    expect([log, app.state]).toEqual([
      ['terminated@5', 'early@15', 'deferred@15', 'deferred@15', 'late@15'],
      'running',
    ]);
  });

  it("gives its hooks the function's error, even undefined, and settles as the function did", async () => {
    const { scopes } = await started([transaction()]);
    expect(await scopes.run((scope) => scope.resolve('tx').then(() => 'saved'))).toBe('saved');
    await expect(scopes.run((scope) => scope.resolve('tx').then(throwing()))).rejects.toBe(boom);
    await expect(
      scopes.run((scope) => scope.resolve('tx').then(() => Promise.reject(undefined as any as Error))),
    ).rejects.toBeUndefined();
    expect(log).toEqual(['commit', 'roll back: boom', "roll back: The scope's function threw undefined"]);
  });

  it('fails if a start hook did, even if that was caught, and stops only what started', async () => {
    const broken = scoped('broken', ['tx'], { onStart: throwing(), onShutdown: () => log.push('wrong') });
    const { scopes } = await started([transaction(), broken, slow('user', ['broken'])]);
    const run = scopes.run((scope) => scope.resolve('user').catch(({ message }) => log.push(message)));
    await expect(run).rejects.toMatchObject({ code: 'TIDEWELL_START_FAILED', cause: boom });
    expect(log).toEqual(['boom', 'roll back: boom']);
  });

  it('stops a provider whose start succeeds after its timeout, and calls that hook in other scopes meanwhile', async () => {
    const onStart = { timeout: 10, run: takes(30, 'begun') };
    const { scopes } = await started([scoped('tx', [], { onStart, onShutdown: () => note('ended') })]);
    for (const _ of [1, 2])
      await expect(elapse(scopes.run(resolving('tx'))), `run ${_}`).rejects.toMatchObject({ code: 'TIDEWELL_TIMEOUT' });
    await pass(100);
    expect(log).toEqual(['begun@30', 'ended@30', 'begun@40', 'ended@40']);
  });

  it('waits for a start or a factory that nobody awaited, and stops it', async () => {
    const product = {
      provide: 'made',
      scope: 'request',
      useFactory: () => sleep(30).then(() => ({ dispose: () => note('disposed') })),
    };
    const { scopes } = await started([slow('a'), product as any]);
    const forget = (scope: Scope) => ['a', 'made'].forEach((name) => void scope.resolve(name).catch(() => undefined));
    await elapse(scopes.run((scope) => (forget(scope), sleep(1))));
    expect(log).toEqual(['+a@10', 'disposed@30', '-a@40']);
  });

  it("makes its own transients, follows aliases and cycles, and never stops the app's objects", async () => {
    class Left {
      constructor(readonly right: any) {}
    }
    class Right {
      constructor(readonly left: Left) {}
    }
    const db = { provide: 'db', useFactory: () => ({ dispose: () => log.push('-db') }) };
    const app = await started([
      db,
      { ...closes('each'), scope: 'transient' },
      scoped('same db', ['db', 'each'], { useFactory: (given) => given }),
      { provide: 'alias', useExisting: Left },
      { provide: Left, scope: 'request', inject: [forwardRef(() => Right)], useFactory: (right) => new Left(right) },
      { provide: Right, scope: 'request', inject: [Left], useFactory: (left) => new Right(left) },
    ]);
    await app.scopes.run(async (scope) => {
      const left = await scope.resolve<Left>('alias');
      expect([left.right.left === left, (await scope.resolve('same db')) === app.get('db')]).toEqual([true, true]);
    });
    expect(log).toEqual(['-each@0']);
  });
});

describe('a singleton that injects a request-scoped provider', () => {
  class Cart {
    #items: string[] = [];
    constructor(readonly user: string) {}
    add(item: string) {
      return `${this.user} ${this.#items.push(item)}`;
    }
  }
  const cart = { provide: Cart, scope: 'request', inject: [USER], useFactory: (user) => new Cart(user) } as const;

  it('reaches the instance of each scope, through timers and nesting', async () => {
    const app = await started([holder(Cart, Scopes), cart, SUPPLIED]);
    const [proxy, scopes] = app.get<[Cart, Scopes]>('holder');
    const visit = (user: string, ms: number) =>
      scopes.run(async () => {
        const first = proxy.add('tea');
        const inner = await scopes.run(() => sleep(ms).then(() => proxy.add('jam')), as('inner'));
        return [first, inner, proxy.add('milk'), app.get(Cart).user].join();
      }, as(user));
    expect(await elapse(Promise.all([visit('ada', 20), visit('bob', 5)]))).toEqual([
      'ada 1,inner 1,ada 2,ada',
      'bob 1,inner 1,bob 2,bob',
    ]);
  });

  it('starts after the singletons behind that provider, and stops before them', async () => {
    const db = node('db', [], { onStart: takes(10, '+db'), onShutdown: () => note('-db') });
    const user = { ...holder('tx'), onStart: () => note('+holder'), onShutdown: takes(10, '-holder') };
    const app = appOf([user, scoped('tx', ['each']), { ...node('each', ['db']), scope: 'transient' }, db]);
    await elapse(app.start().then(() => app.stop()));
    expect(log).toEqual(['+db@10', '+holder@10', '-holder@20', '-db@20']);
  });

  it('gets an error with the fix: outside a scope, after it, too early, with no value, and for a primitive', async () => {
    const later = { provide: 'later', scope: 'request', useFactory: async () => ({}) } as const;
    const app = await started([holder(Cart, 'a', 'later', USER), cart, SUPPLIED, slow('a'), later]);
    const [proxy, ...others] = app.get<any[]>('holder');
    const use = (each) => errorOf(() => each.user).message;
    const ended = gate();
    let afterwards: Promise<unknown> | undefined;
    expect(use(proxy)).toMatch(/^TIDEWELL_NO_SCOPE: Cart is request-scoped.*scopes\.run\(\)/);
    expect(await app.scopes.run(() => use(proxy))).toMatch(
      /^TIDEWELL_MISSING_VALUE: .* USER\. .*values: \[\[USER, value\]\]/,
    );
    const messages = await app.scopes.run(() => {
      afterwards = ended.then(() => [app.scopes.current, use(proxy)]);
      return others.map(use);
    }, as('ada'));
    ended.open();
    expect(messages).toEqual([
      expect.stringMatching(/a was used before its start hook.*scope\.resolve\(a\)/),
      expect.stringMatching(/later was used before its constructor or async factory/),
      expect.stringMatching(/USER is 'ada' in this scope.*scopes\.current\.resolve/),
    ]);
    expect(await afterwards).toEqual([undefined, expect.stringContaining('Cart was used after the end of its scope')]);
  });
});

describe('a stop', () => {
  it('waits for an open scope, and refuses one after the end', async () => {
    const app = await started([closes('db'), transaction(['db'])]);
    const work = app.scopes.run((scope) => sleep(50).then(() => scope.resolve('tx')));
    expect([(await elapse(app.stop())).ok, log]).toEqual([true, ['commit', '-db@50']]);
    await work;
    await expect(app.scopes.run(never)).rejects.toMatchObject({ code: 'TIDEWELL_WRONG_STATE' });
  });

  it('names a scope that it has to cut, and rolls that back before the database closes', async () => {
    const app = await started([closes('db'), transaction(['db'])], { drainTimeout: 100 });
    const work = app.scopes.run((scope) => scope.resolve('tx').then(() => sleep(500)), { name: 'import' });
    expect((await elapse(app.stop())).cut).toEqual([{ kind: 'work', name: 'import' }]);
    await expect(elapse(work)).rejects.toMatchObject({ code: 'TIDEWELL_DRAIN_TIMEOUT' });
    expect(log).toEqual([expect.stringMatching(/^roll back: TIDEWELL_DRAIN_TIMEOUT/), '-db@100']);
  });
});

it('refuses a worker or a probe on what scopes make, and values that are no pairs', async () => {
  const worker = provider('Poller', [], { Background: never });
  const { errors } = errorOf(() =>
    appOf([{ ...worker, scope: 'request' }, scoped('db', [], { readiness: () => true })]),
  );
  expect(errors!.map(({ message }) => message)).toEqual([
    expect.stringMatching(
      /^TIDEWELL_BAD_HOOK: Poller.background is a worker, but Poller .* Move this one to a singleton/,
    ),
    expect.stringMatching(/^TIDEWELL_BAD_HOOK: db.readiness is a probe/),
  ]);
  const { scopes } = await started([scoped('made', [], { useFactory: () => new worker.useClass() })]);
  await expect(scopes.run(resolving('made'))).rejects.toMatchObject({ code: 'TIDEWELL_BAD_HOOK' });
  await expect(scopes.run(resolving('absent'))).rejects.toMatchObject({ code: 'TIDEWELL_MISSING_PROVIDER' });
  await expect(scopes.run(never, { values: [USER, 'ada'] as any })).rejects.toMatchObject({
    code: 'TIDEWELL_BAD_OPTION',
  });
});

it("holds up no unrelated provider with a shutdown hook's scope, though nothing has asked for Lifecycle", async () => {
  const archive = () => app.scopes.run(takes(100, 'archived'));
  const providers = [node('archiver', [], { onShutdown: archive }), closes('pool')];
  const app = createApp(
    moduleOf({ providers: [...providers, node('cache', ['pool'], { onShutdown: () => sleep(10) })] }),
    {
      logger: false,
    },
  );
  await app.start();
  await elapse(app.stop());
  expect(log).toEqual(['-pool@10', 'archived@100']);
});
