import { Controller, forwardRef, Inject, Logger, Module, Scope } from '@nestjs/common';
import { DiscoveryModule, DiscoveryService, NestFactory } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { Background, DependsOn, Lifecycle, OnShutdown, OnStart, ReadinessProbe } from 'tidewell';
import { LifecycleModule } from 'tidewell/nestjs';
import { beforeEach, describe, expect, it } from 'vitest';
import { aborted, boom, never, outcomes, sleep, throwing } from '../../support/index.js';
import { compile } from './support.js';

Logger.overrideLogger(false);

let story: string[];
beforeEach(() => void (story = []));
const tells =
  (line: string, ms = 0) =>
  () =>
    sleep(ms).then(() => void story.push(line));

/** A class of this name with these methods, which injects these tokens. A method may be [method, its decorator]. */
function part(name: string, inject: any[] = [], methods: Record<string, any> = {}): any {
  const type = { [name]: class {} }[name];
  inject.forEach((token, index) => Inject(token)(type, undefined, index));
  for (const [key, method] of Object.entries(methods)) {
    const [value, decorate] = [method].flat();
    type.prototype[key] = value;
    decorate?.(type.prototype, key, { value });
  }
  return type;
}

function moduleOf(name: string, metadata, inject: any[] = [], methods = {}) {
  const type = part(name, inject, methods);
  Module(metadata)(type);
  return type;
}

async function cycle(metadata) {
  const { module } = await compile(metadata);
  await (await module.init()).close();
  return story;
}

@Controller()
class Routes {}

describe('the graph', () => {
  it("has each provider, with its module and its edges, and none of Nest's or Tidewell's own", async () => {
    const Pool = part('Pool');
    const Orders = part('Orders', [Pool, Lifecycle]);
    const Shop = moduleOf('Shop', { providers: [Pool, { provide: 'alias', useExisting: Pool }, Orders] });
    const { module } = await compile({ imports: [Shop] });
    await module.init();
    const { providers } = module.get(Lifecycle).inspect();
    expect(providers.map(({ module, name, dependencies }) => `${module}: ${name}(${dependencies.join()})`)).toEqual([
      'RootTestModule: RootTestModule()',
      'DatabaseModule: DatabaseModule()',
      'DatabaseModule: Database()',
      'Shop: Shop()',
      'Shop: Pool()',
      'Shop: alias(Pool)',
      'Shop: Orders(Pool)',
    ]);
  });

  it('refuses @DependsOn of what no module provides', async () => {
    const Orders = part('Orders');
    DependsOn('Nobody')(Orders);
    await expect(cycle({ providers: [Orders] })).rejects.toThrow(
      /TIDEWELL_MISSING_PROVIDER: Orders has @DependsOn\(.?Nobody.?\), which no module provides/,
    );
  });

  it('refuses orders that contradict it', async () => {
    const Pool = part('Pool', [], { close: [tells('pool'), OnShutdown({ order: 1 })] });
    const Orders = part('Orders', [Pool], { close: [tells('orders'), OnShutdown({ order: 2 })] });
    await expect(cycle({ providers: [Pool, Orders] })).rejects.toThrow('TIDEWELL_ORDER_CONFLICT');
  });

  it('says what to do with a hook on a request-scoped provider, and lets one with none be', async () => {
    const scoped = (useClass) => ({ providers: [{ provide: useClass, useClass, scope: Scope.REQUEST }] });
    expect(await cycle(scoped(part('Session')))).toEqual([]);
    await expect(cycle(scoped(part('Session', [], { up: [tells('up'), OnStart] })))).rejects.toThrow(
      /TIDEWELL_BAD_HOOK: Session.up is a lifecycle hook.*Move the hook to a singleton/,
    );
  });

  it('has no provider to wait for that no module provides', async () => {
    const { module } = await compile({});
    await module.init();
    await expect(module.get(Lifecycle).waitFor('started', { provider: 'Nobody' })).rejects.toThrow(
      /TIDEWELL_MISSING_PROVIDER: .*no module of this app provides it/,
    );
  });

  it('gives the first of two providers of a token to wait for', async () => {
    const providing = (name: string, ms: number) =>
      moduleOf(name, {
        providers: [{ provide: 'pool', useClass: part(name, [], { up: [tells(name, ms), OnStart] }) }],
      });
    const { module } = await compile({ imports: [providing('First', 0), providing('Second', 50)] });
    void module
      .get(Lifecycle)
      .waitFor('started', { provider: 'pool' })
      .then(() => story.push('waited'));
    await module.init();
    expect(story).toEqual(['First', 'waited', 'Second']);
  });

  it('stops the members of a cycle before what either uses', async () => {
    const Pool = part('Pool', [], { close: [tells('pool'), OnShutdown] });
    const One = part('One', [forwardRef(() => Other), Pool]);
    const Other = part('Other', [forwardRef(() => One)], { close: [tells('other', 20), OnShutdown] });
    expect(await cycle({ providers: [One, Other, Pool] })).toEqual(['other', 'pool']);
  });
});

describe("a method of Nest's", () => {
  it('runs before the start hook of a user of its module, if the class of that module has it', async () => {
    const Pool = part('Pool');
    const Inside = part('Inside', [Pool], { up: [() => story.push('inside'), OnStart] });
    const Orm = moduleOf('Orm', { providers: [Pool, Inside], exports: [Pool] }, [], {
      onModuleInit: tells('connected', 20),
    });
    const Other = part('Other');
    const Orders = part('Orders', [Pool, Other], { up: [tells('orders'), OnStart] });
    const Apart = part('Apart', [Other], { up: [() => story.push('apart'), OnStart] });
    const lines = await cycle({ imports: [Orm], providers: [Orders, Other, Apart] });
    expect([lines.slice(0, 2).toSorted(), ...lines.slice(2)]).toEqual([['apart', 'inside'], 'connected', 'orders']);
  });

  it.each([
    ['start', ['pool', 'worker', 'other']],
    ['ready', ['other', 'pool', 'worker']],
  ] as const)('is moved only for a worker that begins with the start hooks: %s', async (startOn, expected) => {
    const Pool = part('Pool', [], { onModuleInit: tells('pool', 20) });
    const run = ({ signal }) => (story.push('worker'), aborted(signal));
    const Poller = part('Poller', [Pool], { run: [run, Background({ startOn })], ping: [() => true, ReadinessProbe] });
    const Other = part('Other', [], { onModuleInit: tells('other') });
    expect(await cycle({ providers: [Other, Pool, Poller] })).toEqual(expected);
  });

  it.each([
    ['a worker', { run: [({ signal }) => aborted(signal).then(tells('pool')), Background] }],
    ['a clean-up', { up: [({ defer }) => defer(tells('pool')), OnStart] }],
  ])('runs before the end of %s of what its provider uses', async (_, methods) => {
    const Pool = part('Pool', [], methods);
    const Orders = part('Orders', [Pool], { onModuleDestroy: tells('orders', 20) });
    expect(await cycle({ providers: [Pool, Orders] })).toEqual(['orders', 'pool']);
  });

  it.each([
    ['SIGTERM', 'SIGTERM'],
    [undefined, undefined],
  ])('that is moved is given the signal %s only if Nest gives it one', async (reason, signal) => {
    const given: unknown[] = [];
    const keep = (...args) => given.push(args);
    const Pool = part('Pool', [], { close: [tells('pool'), OnShutdown] });
    const { module } = await compile({
      providers: [Pool, part('Orders', [Pool], { onModuleDestroy: keep, onApplicationShutdown: keep })],
    });
    await module.init();
    if (reason) module.get(Lifecycle).shutdown(reason);
    await module.close();
    expect(given).toEqual([[], [signal]]);
  });

  it('that is moved is not held to hookTimeout', async () => {
    const Pool = part('Pool', [], { close: [tells('pool'), OnShutdown] });
    const { module, seen } = await compile(
      { providers: [Pool, part('Orders', [Pool], { onModuleDestroy: tells('orders', 120) })] },
      { hookTimeout: 90 },
    );
    await (await module.init()).close();
    expect([story, seen.report.ok]).toEqual([['orders', 'pool'], true]);
  });

  it('that is moved still runs beside those that Nest calls with it', async () => {
    const init = (name: string, work: () => Promise<void>) =>
      part(name, [], { onModuleInit: () => (story.push(`${name} began`), work()) });
    const used = [init('slow', () => sleep(5).then(tells('slow', 20))), init('quick', tells('quick'))];
    const Orders = part('Orders', used, { up: [tells('orders'), OnStart] });
    expect(await cycle({ providers: [...used, Orders] })).toEqual([
      'slow began',
      'quick began',
      'quick',
      'slow',
      'orders',
    ]);
  });

  it('that is moved waits for the start hooks that any of those needs', async () => {
    const Pool = part('Pool', [], { up: [tells('pool', 30), OnStart] });
    const used = [part('Free', [], { onModuleInit() {} }), part('Cache', [Pool], { onModuleInit: tells('cache') })];
    const Orders = part('Orders', used, { up: [tells('orders'), OnStart] });
    expect(await cycle({ providers: [Pool, ...used, Orders] })).toEqual(['pool', 'cache', 'orders']);
  });

  it('is not moved if it is onApplicationBootstrap', async () => {
    const Pool = part('Pool', [], { onApplicationBootstrap: tells('bootstrapped') });
    const Orders = part('Orders', [Pool], { up: [tells('orders'), OnStart] });
    expect(await cycle({ providers: [Pool, Orders] })).toEqual(['orders', 'bootstrapped']);
  });

  it('is not counted among the hooks in the log, moved or not', async () => {
    const [Moved, Left] = ['Moved', 'Left'].map((name) => part(name, [], { onModuleInit() {} }));
    const { module } = await compile({ providers: [Moved, Left, part('Orders', [Moved], { up: [() => 1, OnStart] })] });
    const totals = {};
    module.get(Lifecycle).on((event) => event.type === 'hook:end' && (totals[event.name] = event.total));
    await module.init();
    expect(totals).toMatchObject({ 'Moved.onModuleInit': 0, 'Left.onModuleInit': 0, 'Orders.up': 2 });
  });

  it('that hangs leaves time for the next, also in the last pass', async () => {
    const Stuck = part('Stuck', [], { onApplicationShutdown: never });
    const Shop = moduleOf('Shop', { providers: [Stuck] }, [], { onApplicationShutdown: tells('last', 150) });
    const { module, seen } = await compile({ imports: [Shop] }, { shutdownTimeout: 2000 });
    await (await module.init()).close();
    expect(outcomes(seen.report)).toEqual(
      expect.arrayContaining(['Stuck.onApplicationShutdown timeout', 'Shop.onApplicationShutdown ok']),
    );
  });

  it('runs once for an object that has two tokens', async () => {
    const useValue = { onModuleInit: tells('up'), onModuleDestroy: tells('down') };
    const Orders = part('Orders', ['one'], { up: [tells('orders'), OnStart] });
    const lines = await cycle({
      providers: [{ provide: 'one', useValue }, { provide: 'alias', useExisting: 'one' }, Orders],
    });
    expect(lines).toEqual(['up', 'orders', 'down']);
  });

  it('is left to Nest on a frozen object', async () => {
    const useValue = Object.freeze({ onModuleInit: tells('up'), onModuleDestroy: tells('down') });
    expect(await cycle({ providers: [{ provide: 'frozen', useValue }] })).toEqual(['up', 'down']);
  });

  it('runs beside another hook of ours in the same class', async () => {
    const Both = part('Both', [], {
      up: [tells('ours'), OnStart],
      also: [tells('also'), OnStart],
      onModuleInit: tells('theirs'),
    });
    expect(await cycle({ providers: [Both] })).toEqual(['ours', 'also', 'theirs']);
  });

  it('can still be called by the app itself', async () => {
    const useValue = { onModuleInit: tells('init') };
    const Again = part('Again', ['pool'], { onApplicationBootstrap: () => useValue.onModuleInit() });
    expect(await cycle({ providers: [{ provide: 'pool', useValue }, Again] })).toEqual(['init', 'init']);
  });

  it('that fails is in the report once, under its own name', async () => {
    const { module, seen } = await compile({ providers: [part('Cache', [], { onModuleInit: throwing() })] });
    await module.init().catch(() => undefined);
    expect([seen.report.errors, seen.report.hooks[0].name]).toEqual([[boom], 'Cache.onModuleInit']);
  });

  it('runs for a testing module that was only compiled, as does a shutdown hook', async () => {
    const Pool = part('Pool', [], { up: [tells('up'), OnStart], close: [tells('pool'), OnShutdown] });
    const Orders = part('Orders', [Pool], { onModuleInit: tells('init'), onModuleDestroy: tells('orders') });
    await (await compile({ providers: [Pool, Orders] })).module.close();
    expect(story).toEqual(['orders', 'pool']);
  });
});

describe('a module that finds providers by discovery', () => {
  const Pool = () => part('Pool', [], { close: [tells('pool'), OnShutdown] });
  const Plain = () => part('Plain', [], { onModuleDestroy: tells('plain') });
  const finding = (providers: any[], more = {}) =>
    moduleOf('Broker', { imports: [DiscoveryModule], providers, ...more });
  const timer = () => part('Timer', [], { onApplicationShutdown: tells('timer', 20) });

  it.each([
    ['DiscoveryService', DiscoveryService],
    ["golevelup's service", part('Golevelup', [], { providerMethodsWithMetaAtKey() {} })],
  ])('through %s stops first, if it is a package', async (_, finder) => {
    const Other = part('Other');
    const Broker = finding([
      ...(finder === DiscoveryService ? [] : [finder]),
      Other,
      part('Explorer', [finder, Other]),
      timer(),
    ]);
    const lines = await cycle({ imports: [Broker], providers: [Pool(), Plain()] });
    expect([lines[0], lines.toSorted()]).toEqual(['timer', ['plain', 'pool', 'timer']]);
  });

  it.each([
    ['a controller', () => ({ controllers: [Routes] })],
    ['a hook of ours', () => ({})],
  ])("is the app's own if it has %s, so only its finder stops before our hooks", async (kind, more) => {
    const Explorer = part('Explorer', [DiscoveryService], { onModuleDestroy: tells('explorer', 20) });
    const probed = kind === 'a controller' ? [] : [part('Probed', [], { ping: [() => true, ReadinessProbe] })];
    const Broker = finding([Explorer, timer(), ...probed], more());
    expect(await cycle({ imports: [Broker], providers: [Pool(), Plain()] })).toEqual([
      'explorer',
      'pool',
      'plain',
      'timer',
    ]);
  });

  it('stops before the destroy methods of others, though no hook of ours needs that', async () => {
    const Broker = finding([part('Explorer', [DiscoveryService]), timer()]);
    const imports = [LifecycleModule.forRoot({ logger: false }), Broker];
    const module = await Test.createTestingModule({ imports, providers: [Plain()] }).compile();
    await (await module.init()).close();
    expect(story).toEqual(['timer', 'plain']);
  });

  it('is no such module if it only injects others', async () => {
    const Other = part('Other');
    const Broker = finding([Other, part('User', [Other]), timer()]);
    expect(await cycle({ imports: [Broker], providers: [Pool(), Plain()] })).toEqual(['pool', 'plain', 'timer']);
  });
});

describe('a factory that fails within create()', () => {
  const failing = { provide: 'bad', useFactory: () => sleep(20).then(throwing()) };
  const create = (metadata) =>
    NestFactory.createApplicationContext(
      moduleOf('Root', {
        ...metadata,
        imports: [LifecycleModule.forRoot({ logger: false, signals: [], onCrash: false }), ...metadata.imports],
      }),
      { logger: false, abortOnError: false },
    ).catch((error) => error);
  const closing = (name: string, providers: any[]) =>
    moduleOf(name, { providers }, [], { onApplicationShutdown: tells(name) });

  it('has the class of a module close only if its factories have all succeeded, or it has none', async () => {
    const made = { provide: 'made', useFactory: () => ({}) };
    const later = { provide: 'later', useFactory: () => ({}), inject: ['bad'] };
    const Failing = closing('Failing', [made, failing]);
    Module({ exports: ['bad'] })(Failing);
    const Later = moduleOf('Later', { imports: [Failing], providers: [later] }, [], {
      onApplicationShutdown: tells('Later'),
    });
    const error = await create({ imports: [closing('Made', [made, part('Plain')]), closing('Empty', []), Later] });
    process.exitCode = undefined;
    expect([error, story.toSorted()]).toEqual([boom, ['Empty', 'Made']]);
  });

  it('has what was made close in order, and nothing that has a start to undo', async () => {
    const Pool = part('Pool', [], { close: [tells('pool'), OnShutdown] });
    const Orders = part('Orders', [Pool], { onModuleDestroy: tells('orders', 10) });
    const Ours = part('Ours', [], { up: [tells('up'), OnStart], close: [tells('ours'), OnShutdown] });
    const Theirs = part('Theirs', [], { onModuleInit: tells('init'), onModuleDestroy: tells('theirs') });
    const Unmade = part('Unmade', ['bad'], { onModuleDestroy: tells('unmade') });
    await create({ imports: [], providers: [Pool, Orders, Ours, Theirs, Unmade, failing] });
    process.exitCode = undefined;
    expect(story).toEqual(['orders', 'pool']);
  });
});
