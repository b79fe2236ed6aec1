import { OnDrain, OnReady, OnShutdown, OnStart, OnTerminate, parallel, series, type HookContext } from 'tidewell';
import { beforeEach, describe, expect, it, vi } from 'vitest';
import {
  aborted,
  appOf,
  boom,
  elapse,
  errorOf,
  never,
  node,
  outcomes,
  sleep,
  started,
  throwing,
  useFakeTime,
} from './support/index.js';

useFakeTime();
let log: string[];
let began: number;
beforeEach(() => void ((log = []), (began = Date.now())));

const note = (text: string) => log.push(`${text}@${Date.now() - began}`);
const takes = (ms: number, text: string) => () => sleep(ms).then(() => note(text));
const says = (text: string) => () => void log.push(text);
const both = (name: string) => ({ onStart: says(`+${name}`), onShutdown: says(`-${name}`) });

describe('start', () => {
  it('follows edges, not levels, in both directions', async () => {
    const timed = (name, ms, inject: string[] = []) =>
      node(name, inject, { onStart: takes(ms, `+${name}`), onShutdown: takes(ms, `-${name}`) });
    const app = appOf([
      timed('top', 10, ['slow', 'next']),
      timed('slow', 100),
      timed('next', 20, ['quick']),
      timed('quick', 10),
    ]);
    await elapse(app.start());
    await elapse(app.stop());
    expect(log).toEqual([
      '+quick@10',
      '+next@30',
      '+slow@100',
      '+top@110',
      '-top@120',
      '-next@140',
      '-quick@150',
      '-slow@220',
    ]);
    expect(app.eventsOf('state').map(({ state }) => state)).toEqual([
      'starting',
      'running',
      'draining',
      'stopping',
      'stopped',
    ]);
    expect(vi.getTimerCount()).toBe(0);
  });

  it('runs async factories together, and one at a time with a concurrency of 1', async () => {
    const providers = ['a', 'b'].map((name) => ({ provide: name, useFactory: takes(50, name) }));
    await elapse(appOf(providers).init());
    await elapse(appOf(providers, { concurrency: 1 }).init());
    expect(log).toEqual(['a@50', 'b@50', 'a@100', 'b@150']);
  });

  it("runs one provider's hooks in turn: base first up, base last down, explicit order before both", async () => {
    class Base {
      @OnStart baseUp() {
        log.push('base up');
      }
      @OnStart again() {
        log.push('overridden');
      }
      @OnShutdown baseDown() {
        log.push('base down');
      }
      @OnShutdown(-1, '1s') first() {
        log.push('first');
      }
    }
    class Child extends Base {
      @OnReady ready() {
        log.push('ready');
      }
      @OnStart() up() {
        log.push('up');
      }
      @OnStart again() {
        log.push('again');
      }
      @OnShutdown({ order: 3 }) last() {
        log.push('last');
      }
      @OnShutdown down({ reason }: HookContext) {
        log.push(`down: ${reason}`);
      }
      @OnDrain drain() {
        log.push('drain');
      }
    }
    await (await started([Child])).stop('deploy');
    expect(log).toEqual(['base up', 'up', 'again', 'ready', 'drain', 'first', 'down: deploy', 'base down', 'last']);
  });

  it('does its work once, and gives every caller the same result', async () => {
    const app = appOf([node('a', [], both('a'))]);
    await Promise.all([app.start(), app.init(), app.start()]);
    const stops = [app.stop('first'), app.stop('second')];
    expect([app.state, app.lifecycle.draining.aborted]).toEqual(['draining', true]);
    expect(await stops[0]).toBe(await stops[1]);
    expect(await app.terminate()).toMatchObject({ ok: true, exitCode: 0, reason: 'first', errors: [] });
    expect(log).toEqual(['+a', '-a']);
  });

  it('is pre-empted by an earlier stop', async () => {
    const app = appOf([node('a', [], both('a'))]);
    await app.stop();
    await expect(app.start()).rejects.toMatchObject({ code: 'TIDEWELL_START_ABORTED' });
    expect([app.state, log]).toEqual(['stopped', []]);
  });

  it('retries with a growing delay, and never overlaps attempts', async () => {
    let attempt = 0;
    const run = async () => {
      note(`try`);
      if (++attempt === 2) await sleep(500);
      if (attempt < 4) throw boom;
    };
    await elapse(appOf([node('a', [], { onStart: { run, timeout: 100, retry: { attempts: 4, delay: 10 } } })]).start());
    expect(log).toEqual(['try@0', 'try@10', 'try@530', 'try@570']);
  });

  it('takes the late success of an attempt instead of starting twice', async () => {
    const app = appOf([
      node('a', [], { onStart: { run: takes(150, '+a'), timeout: 100, retry: {} }, onShutdown: says('-a') }),
    ]);
    await elapse(app.start());
    await app.stop();
    expect(log).toEqual(['+a@150', '-a']);
  });

  it('names a hook that is still retrying when the start runs out of time', async () => {
    const app = appOf([node('db', [], { onStart: { run: throwing(), retry: { attempts: Infinity } } })], {
      startTimeout: '1.5 min',
    });
    await expect(elapse(app.start())).rejects.toMatchObject({
      cause: { message: expect.stringContaining('90 s. It was waiting for db.onStart'), cause: boom },
    });
    expect(Date.now() - began).toBe(90_000);
  });

  it('does not cut short a timeout that is longer than a timer can be', async () => {
    const app = appOf([node('a', [], { onStart: { run: takes(1000, 'done'), timeout: '1000h' } })], {
      startTimeout: Infinity,
    });
    await elapse(app.start());
    expect(log).toEqual(['done@1000']);
  });
});

describe('rollback', () => {
  it('stops only what started or was merely constructed, and runs every deferred clean-up', async () => {
    class Drains {
      @OnDrain drain() {
        log.push('drain');
      }
    }
    const fail = (_, { defer }: HookContext) => {
      defer(says('undo 1'));
      defer(says('undo 2'));
      throw boom;
    };
    const app = appOf([
      Drains,
      node('db', [], both('db')),
      node('cache', ['db'], { onStart: fail, onShutdown: says('-cache') }),
      node('api', ['cache'], both('api')),
      node('plain', ['api'], { onShutdown: says('-plain') }),
    ]);
    await expect(app.start()).rejects.toMatchObject({
      code: 'TIDEWELL_START_FAILED',
      cause: boom,
      message: expect.stringContaining('cache.onStart'),
    });
    expect(log).toEqual(['+db', 'drain', '-plain', 'undo 2', 'undo 1', '-db']);
    expect([app.state, await app.stop()]).toMatchObject(['failed', { exitCode: 1, errors: [boom] }]);
  });

  it('fails the start when a ready hook fails', async () => {
    class Announcer {
      @OnReady announce() {
        throw boom;
      }
    }
    const app = appOf([Announcer, node('db', [], both('db'))]);
    await expect(app.start()).rejects.toMatchObject({ cause: boom });
    expect(log).toEqual(['+db', '-db']);
    await expect(app.lifecycle.waitFor('running')).rejects.toMatchObject({ code: 'TIDEWELL_WRONG_STATE' });
  });

  it('stops, once, a hook that timed out and then succeeded', async () => {
    const app = appOf([
      node('db', [], both('db')),
      node('slow', ['db'], { onStart: { run: takes(300, '+slow'), timeout: 100 }, onShutdown: says('-slow') }),
    ]);
    await expect(elapse(app.start())).rejects.toMatchObject({ cause: { code: 'TIDEWELL_TIMEOUT' } });
    expect(log).toEqual(['+db', '+slow@300', '-slow', '-db']);
    expect((await app.stop()).exitCode).toBe(1);
  });

  it('stops a hook or factory that succeeds after the rollback gave up on it', async () => {
    const onStart = async (_, { defer }: HookContext) => {
      await sleep(5000);
      defer(says('undo'));
      await sleep(10);
    };
    for (const late of [node('late', [], { onStart }), { provide: 'late', useFactory: () => sleep(5000) }]) {
      const app = appOf([{ ...late, onShutdown: says('-late') }], { startTimeout: 100, hookTimeout: 100 });
      await expect(elapse(app.start())).rejects.toThrow('waiting for late');
      log.push('rejected');
      await vi.runAllTimersAsync();
    }
    expect(log).toEqual(['rejected', '-late', 'undo', 'rejected', '-late']);
  });

  it('holds a dependency that is still up until a late starter has stopped', async () => {
    const app = appOf(
      [
        node('db', [], { onShutdown: () => note('-db') }),
        node('late', ['db'], { onStart: { run: () => sleep(250), timeout: 10 }, onShutdown: takes(100, '-late') }),
        node('slow', ['db'], { onShutdown: takes(80, '-slow') }),
      ],
      { hookTimeout: 200 },
    );
    await expect(elapse(app.start())).rejects.toThrow('late.onStart');
    expect(log).toEqual(['-slow@290', '-late@350', '-db@350']);
  });

  it('closes nothing under a running start hook, and ends clean, when it is interrupted', async () => {
    const givesWay = (_, { signal }) => aborted(signal).then(() => signal.throwIfAborted());
    const app = appOf(
      [
        node('db', [], both('db')),
        node('busy', ['db'], { onStart: takes(100, '+busy'), onShutdown: says('-busy') }),
        node('polite', ['db'], { onStart: givesWay, onShutdown: says('-polite') }),
        node('api', ['busy'], both('api')),
      ],
      { drainDelay: '1h' },
    );
    setTimeout(() => void app.stop('SIGTERM'), 50);
    await expect(elapse(app.start())).rejects.toMatchObject({ code: 'TIDEWELL_START_ABORTED' });
    expect(log).toEqual(['+db', '+busy@100', '-busy', '-db']);
    expect([app.state, (await app.stop()).exitCode, Date.now() - began]).toEqual(['stopped', 0, 100]);
  });

  it('reports a start hook that ignores the interruption as a timeout', async () => {
    const app = appOf([node('stuck', [], { onStart: never })]);
    setTimeout(() => void app.stop(), 50);
    await expect(elapse(app.start())).rejects.toThrow('stopped before it had started');
    expect(await app.stop()).toMatchObject({
      exitCode: 124,
      hooks: [{ name: 'stuck.onStart', phase: 'start', outcome: 'timeout' }],
    });
  });

  it('reports an attempt that is still hanging when a retrying start is interrupted, and not a mere wait to retry', async () => {
    for (const [run, exitCode] of [
      [never, 124],
      [throwing(), 0],
    ] as const) {
      const app = appOf([node('db', [], { onStart: { run, timeout: 10, retry: { delay: '1s' } } })]);
      app.start().catch(() => undefined);
      expect((await elapse(sleep(50).then(() => app.stop()))).exitCode).toBe(exitCode);
    }
  });

  it('stops what init() constructed when an async factory rejects', async () => {
    const app = appOf([
      node('db', [], { onShutdown: says('-db') }),
      { provide: 'bad', useFactory: () => sleep(5).then(throwing()), inject: ['db'] },
    ]);
    await expect(elapse(app.init())).rejects.toMatchObject({ cause: boom });
    expect([log, app.inspect().providers[1].state]).toEqual([['-db'], 'failed']);
  });

  it('treats fail() inside a start hook as a failed start', async () => {
    const app = appOf([node('a', [], { onStart: () => app.lifecycle.fail(boom), onShutdown: says('-a') })]);
    await expect(app.start()).rejects.toMatchObject({ cause: boom });
    expect(log).toEqual(['-a']);
  });
});

describe('stop', () => {
  const stops = (name: string, inject: string[], options: object = {}, run: any = says(name)) =>
    node(name, inject, { onShutdown: { run, name, ...options } });
  const stop = async (...args: Parameters<typeof started>) => elapse((await started(...args)).stop());

  it('moves a hook with no order as far as the graph requires', async () => {
    await stop([
      stops('db', []),
      stops('late', ['db'], { order: 5 }),
      stops('early', [], { order: -5 }, () => sleep(5).then(says('early'))),
      stops('user', ['early']),
      stops('free', []),
      stops('last', [], { order: 9 }),
    ]);
    expect(log).toEqual(['user', 'early', 'free', 'late', 'db', 'last']);
  });

  it('runs every hook when some fail or hang, and reports them all', async () => {
    const report = await stop([
      stops('a', []),
      stops('b', ['a'], {}, throwing()),
      stops('c', ['b'], { timeout: 50 }, never),
      stops('d', ['c']),
    ]);
    expect(outcomes(report)).toEqual(['d ok', 'c timeout', 'b failed', 'a ok']);
    expect(report).toMatchObject({
      ok: false,
      exitCode: 1,
      durationMs: 50,
      errors: [{ code: 'TIDEWELL_TIMEOUT' }, boom],
    });
  });

  it('exits 124 when something timed out and nothing failed, and aborts its signal', async () => {
    const report = await stop([
      stops('pool', [], {}, (_, { signal }) =>
        aborted(signal)
          .then(() => note('aborted'))
          .then(never),
      ),
    ]);
    expect([report.exitCode, log]).toEqual([124, ['aborted@10000']]);
  });

  it("skips only the hooks of a failed critical hook's dependencies", async () => {
    const report = await stop([
      stops('disk', []),
      node('middle', ['disk']),
      stops('flush', ['middle'], { critical: true }, throwing()),
      stops('other', []),
    ]);
    expect(outcomes(report).sort()).toEqual(['disk skipped', 'flush failed', 'other ok']);
  });

  it('leaves a fifth of the time to whatever waits behind', async () => {
    const hang = (name) => () => (note(name), never());
    const app = await started([stops('db', [], {}, hang('db')), stops('api', ['db'], {}, hang('api'))], {
      shutdownTimeout: 1000,
    });
    void app.lifecycle.track(never, { name: 'export' });
    const report = await elapse(app.stop());
    expect(log).toEqual(['api@800', 'db@960']);
    expect(report).toMatchObject({ durationMs: 1000, exitCode: 124, cut: [{ kind: 'work', name: 'export' }] });
  });

  it('keeps time for hooks that wait only for a free slot', async () => {
    const report = await stop([stops('a', [], {}, never), stops('b', [], {}, takes(100, 'b'))], {
      shutdownTimeout: 1000,
      concurrency: 1,
    });
    expect(outcomes(report)).toEqual(['a timeout', 'b ok']);
  });

  it('still calls every hook when no time is left', async () => {
    const report = await stop([stops('a', []), stops('b', ['a'], {}, never)], { shutdownTimeout: 0 });
    expect(outcomes(report)).toEqual(['b timeout', 'a ok']);
  });

  it('counts an expected error as success', async () => {
    const providers = [stops('a', [], {}, throwing())];
    expect((await stop(providers, { ignoreError: (error) => error === boom })).ok).toBe(true);
    expect((await stop(providers, { ignoreError: throwing(new Error('bad predicate')) })).errors).toEqual([boom]);
  });

  it('runs drain hooks beside the delay, and skips the delay on SIGINT', async () => {
    class Consumer {
      @OnDrain pause() {
        return takes(30, 'paused')();
      }
      @OnShutdown close() {
        note('closed');
      }
    }
    await stop([Consumer], { drainDelay: 100 });
    await elapse((await started([Consumer], { drainDelay: 100 })).stop('SIGINT'));
    expect(log).toEqual(['paused@30', 'closed@100', 'paused@130', 'closed@130']);
  });

  it('delays by five seconds on Kubernetes', async () => {
    vi.stubEnv('KUBERNETES_SERVICE_HOST', 'cluster');
    const report = await stop([], { drainDelay: undefined }).finally(() => vi.unstubAllEnvs());
    expect(report.durationMs).toBe(5000);
  });

  it('cuts drain hooks at drainTimeout', async () => {
    class Stuck {
      @OnDrain first() {
        return never();
      }
      @OnDrain second() {}
      @OnShutdown close() {}
    }
    const report = await stop([Stuck], { drainTimeout: 100 });
    expect([outcomes(report), report.durationMs]).toEqual([
      ['Stuck.first timeout', 'Stuck.second skipped', 'Stuck.close ok'],
      100,
    ]);
  });

  class Pool {
    close = (): unknown => undefined;
    @OnStart open({ defer }: HookContext) {
      defer(says('deferred'));
    }
    @OnShutdown({ timeout: 100 }) end() {
      return this.close();
    }
    @OnTerminate destroy() {
      log.push('destroyed');
    }
  }

  it.each([
    [() => undefined, ['deferred']],
    [throwing(), ['destroyed', 'deferred']],
    [never, ['destroyed', 'deferred']],
  ])('calls a terminate hook only after a shutdown hook went wrong: %#', async (close, expected) => {
    await stop([{ provide: Pool, useValue: Object.assign(new Pool(), { close }) }]);
    expect(log).toEqual(expected);
  });

  it('terminates at once: aborts what runs, skips the rest, and calls the terminate hooks', async () => {
    const app = await started([Pool, stops('api', [Pool as any], {}, never)]);
    app.lifecycle.onShutdown(says('loose'), { order: 1, name: 'loose' });
    void app.stop();
    await vi.advanceTimersByTimeAsync(10);
    const report = await app.terminate();
    expect(outcomes(report)).toEqual([
      'api failed',
      'Pool.end skipped',
      'Pool.destroy ok',
      'Pool.open (deferred) skipped',
      'loose skipped',
    ]);
    expect([report.exitCode, report.durationMs, log]).toEqual([1, 10, ['destroyed']]);
  });

  it('uses a requested exit code, and does not let 0 hide a failure', async () => {
    for (const [exitCode, providers, expected] of [
      [3, [], 3],
      [0, [stops('a', [], {}, throwing())], 1],
    ] as const) {
      const app = await started(providers);
      app.lifecycle.shutdown('done', { exitCode });
      expect(await app.stop()).toMatchObject({ reason: 'done', exitCode: expected });
    }
  });

  it('throws from disposal only if the stop was not clean', async () => {
    await (await started([]))[Symbol.asyncDispose]();
    await expect((await started([stops('a', [], {}, throwing())]))[Symbol.asyncDispose]()).rejects.toMatchObject({
      code: 'TIDEWELL_STOP_FAILED',
      cause: boom,
    });
  });

  it('runs a clean-up or a shutdown function that arrives too late for its turn', async () => {
    let defer;
    const app = await started([
      node('a', ['b'], { onStart: (_, context) => (defer = context.defer) }),
      stops('b', [], {}, () => {
        defer(takes(10, 'late clean-up'));
        app.lifecycle.onShutdown(takes(20, 'late function'));
      }),
    ]);
    await elapse(app.stop());
    expect(log).toEqual(['late clean-up@10', 'late function@20']);
  });
});

describe('loose shutdown functions', () => {
  it('run at the head of their order, last registered first, unless removed', async () => {
    const app = await started([node('hook', [], { onShutdown: says('hook') })]);
    app.lifecycle.onShutdown(says('first'));
    app.lifecycle.onShutdown(says('removed'))();
    app.lifecycle.onShutdown(says('late'), { order: 1 });
    app.lifecycle.onShutdown(({ defer }) =>
      sleep(5)
        .then(says('second'))
        .then(() => defer(says('deferred'))),
    );
    await elapse(app.stop());
    expect(log).toEqual(['second', 'deferred', 'first', 'hook', 'late']);
  });

  it('nest, and a critical failure skips the later steps', async () => {
    const app = await started([]);
    const step = (name, run, more = {}) => ({ name, run, ...more });
    app.lifecycle.onShutdown(
      series(
        step('a', throwing()),
        parallel(step('b', takes(20, 'b')), step('c', never, { timeout: 10, critical: true })),
        series(step('d', says('d'))),
      ),
    );
    expect(outcomes(await elapse(app.stop()))).toEqual(['a failed', 'c timeout', 'b ok', 'd skipped']);
  });

  it("keep to their group's timeout", async () => {
    const app = await started([]);
    app.lifecycle.onShutdown(series(never, never), { timeout: 100 });
    expect((await elapse(app.stop())).hooks.map(({ durationMs }) => durationMs)).toEqual([80, 20]);
  });

  it('refuse what cannot be run', () => {
    expect(errorOf(() => series({ name: 'x' } as any)).message).toContain('step 1 of series()');
  });
});

describe('Lifecycle', () => {
  it('drains tracked work, and the work that it hands over to', async () => {
    const app = await started([node('db', [], { onShutdown: () => note('closed') })]);
    const result = app.lifecycle.track(sleep(50).then(() => (void app.lifecycle.track(takes(50, 'second')), 'value')));
    await elapse(app.stop());
    expect([await result, log]).toEqual(['value', ['second@100', 'closed@100']]);
  });

  it('logs tracked work that fails, and goes on', async () => {
    const app = await started([]);
    await expect(app.lifecycle.track(throwing(), { name: 'mail' })).rejects.toBe(boom);
    expect(app.eventsOf('error')).toEqual([{ type: 'error', source: 'mail', error: boom, fatal: false }]);
    expect((await app.stop()).ok).toBe(true);
  });

  it('leaves a critical section alone until the drain runs out of time', async () => {
    const app = await started([], { drainTimeout: 100 });
    void app.lifecycle.track((signal) => aborted(signal).then(() => note('cut')));
    await elapse(app.stop());
    expect(log).toEqual(['cut@100']);
  });

  it('runs tasks within a limit, and the drain waits for those still queued', async () => {
    const app = await started([]);
    const results = app.lifecycle.tasks(
      [30, 10, 10].map((ms) => () => sleep(ms).then(() => Date.now() - began)),
      { concurrency: 2 },
    );
    expect((await elapse(app.stop())).durationMs).toBe(30);
    expect(await results).toEqual([30, 10, 20]);
  });

  it("aborts a failed task's siblings, waits for them, and begins no more", async () => {
    const { lifecycle } = await started([]);
    const tasks = [
      ({ signal }) => aborted(signal).then(takes(5, 'sibling')),
      () => sleep(10).then(throwing()),
      says('never'),
    ];
    await expect(elapse(lifecycle.tasks<unknown>(tasks, { concurrency: 2 }))).rejects.toBe(boom);
    expect(log).toEqual(['sibling@15']);
  });

  it('waits until a condition holds, or gives way to the drain', async () => {
    const app = await started([]);
    await elapse(app.lifecycle.waitUntil(() => Date.now() - began > 25, { interval: 10 }));
    expect(Date.now() - began).toBe(30);
    const waiting = expect(app.lifecycle.waitUntil(never)).rejects.toMatchObject({ name: 'AbortError' });
    await Promise.all([waiting, app.lifecycle.waitFor('stopped'), app.stop()]);
    await expect(app.lifecycle.waitFor('failed')).rejects.toThrow('the app is stopped');
  });

  it('streams events to their end, whatever other listeners throw', async () => {
    const app = appOf([node('a', [], both('a'))]);
    app.lifecycle.on(throwing());
    app.lifecycle.on(async () => throwing()());
    const [events, cancelled] = [app.lifecycle.events(), app.lifecycle.events({ signal: AbortSignal.abort() })];
    await app.start();
    expect((await app.stop()).ok).toBe(true);
    const seen: string[] = [];
    for await (const event of events)
      if (event.type === 'provider' ? event.name === 'a' : event.type === 'report')
        seen.push('state' in event ? event.state : 'report');
    expect(seen).toEqual(['constructed', 'starting', 'started', 'stopping', 'stopped', 'report']);
    expect(await cancelled.next()).toMatchObject({ done: true });
  });

  it('tells the story in the log', async () => {
    const write = (level) => (_, message) => log.push(`${level} ${message}`);
    const logger = { info: write('info'), warn: write('warn'), error: write('error') };
    const app = appOf(
      [
        node('db', [], { onStart: () => sleep(6000), onShutdown: throwing() }),
        node('api', ['db'], { onStart: () => 0, onShutdown: never }),
      ],
      { logger },
    );
    await elapse(app.start());
    await elapse(app.stop('SIGTERM'));
    expect(log).toEqual([
      'info Starting',
      'warn start db.onStart is still running after 5 s. Waiting on it: api',
      'info start (1/2) db.onStart took 6 s',
      'info start (2/2) api.onStart took 0 ms',
      'info Ready in 6 s',
      'info Stopping: SIGTERM',
      'info Drained in 0 ms',
      'warn shutdown api.onShutdown is still running after 5 s. Waiting on it: db',
      'error shutdown (1/2) api.onShutdown timed out after 10 s',
      'error shutdown (2/2) db.onShutdown failed after 0 ms: boom',
      'error Stopped in 10 s with 2 errors, exit code 1: api.onShutdown, db.onShutdown',
    ]);
  });
});
