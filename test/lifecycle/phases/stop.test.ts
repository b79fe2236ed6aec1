import { OnDrain, OnShutdown, OnStart, OnTerminate, type HookContext } from 'tidewell';
import { describe, expect, it, vi } from 'vitest';
import { aborted, appOf, boom, elapse, never, node, outcomes, sleep, started, throwing } from '../../support/index.js';
import { closes, idle, log, messages, note, pass, provider, says, takes, useStory } from '../../support/story.js';

useStory();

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

describe('the deadline', () => {
  it.each([
    ['its terminate hook', { OnTerminate: () => note('next') }],
    ['its clean-up', { OnStart: ({ defer }) => defer(() => note('next')) }],
    ['its second hook', { OnShutdown2: () => note('next') }],
  ])('leaves a fifth for %s', async (_, hooks) => {
    await elapse(
      (await started([provider('A', [], { OnShutdown: never, ...hooks })], { shutdownTimeout: 1000 })).stop(),
    );
    expect(log).toEqual(['next@800']);
  });

  it.each([
    ['nothing', {}, 1000],
    ['a shutdown hook', { OnShutdown: () => 0 }, 800],
    ['a worker', { Background: idle }, 800],
    ['a terminate hook', { OnTerminate: () => 0 }, 800],
    ['a clean-up', { OnStart: ({ defer }) => defer(() => 0) }, 800],
  ])('is shared with %s behind a provider with no hooks', async (_, hooks, ms) => {
    const app = await started(
      [provider('A', [], hooks), node('plain', ['A']), node('api', ['plain'], { onShutdown: never })],
      { shutdownTimeout: 1000 },
    );
    expect((await elapse(app.stop())).durationMs).toBe(ms);
  });

  it('is shared with a hook behind any number of providers that have none', async () => {
    const chain = [node('a', ['db']), node('b', ['a']), node('c', ['b']), node('api', ['c'], { onShutdown: never })];
    await elapse((await started([closes('db'), ...chain], { shutdownTimeout: 1000 })).stop());
    expect(log).toEqual(['-db@800']);
  });

  it('is not shared with hooks that run at the same time, or that have run', async () => {
    for (const concurrency of [undefined, 1]) {
      const providers = concurrency
        ? [closes('b'), node('a', [], { onShutdown: never })]
        : [node('a', [], { onShutdown: never }), closes('b')];
      expect((await elapse((await started(providers, { shutdownTimeout: 1000, concurrency })).stop())).durationMs).toBe(
        1000,
      );
    }
  });

  it('holds for the drain delay and the drain hooks, and for hooks that are called off', async () => {
    const delayed = await started([closes('db')], { drainDelay: '1h', shutdownTimeout: 1000 });
    await elapse(delayed.stop());
    await elapse(
      (await started([provider('A', [], { OnDrain: never }), closes('db')], { shutdownTimeout: 1000 })).stop(),
    );
    const starting = appOf([closes('db'), node('a', ['db'], { onStart: never })], { shutdownTimeout: 1000 });
    starting.start().catch(() => undefined);
    await elapse(pass(0).then(() => starting.stop()));
    expect(log).toEqual(['-db@800', '-db@1600', '-db@2400']);
  });
});

describe('terminate()', () => {
  it('ends the delay, names what it cuts short, and skips the drain hooks that are left', async () => {
    const app = await started(
      [
        provider('A', [], {
          OnDrain: never,
          OnDrain2: says('second'),
          OnTerminate: takes(10, 'one'),
          OnTerminate2: takes(10, 'two'),
        }),
      ],
      { drainDelay: '5s' },
    );
    void app.stop();
    await pass(10);
    const first = app.terminate();
    await pass(5);
    const report = await elapse(app.terminate());
    const message = 'TIDEWELL_TERMINATED: The app was told to stop at once (terminate()). It cut short A.onDrain.';
    expect([report, log, messages(report.errors), app.eventsOf('warning')]).toEqual([
      await first,
      ['one@20', 'two@30'],
      [message],
      [{ type: 'warning', message }],
    ]);
  });

  it('lets a terminate hook that is already running finish, and spares nothing for a critical hook', async () => {
    const app = await started([
      provider('Db', [], { OnTerminate: () => note('db') }),
      provider('A', [], { OnShutdown: throwing(), OnTerminate: takes(20, 'A') }),
      node('flush', ['Db'], { onShutdown: { run: never, critical: true } }),
    ]);
    void app.stop();
    await pass(10);
    expect(outcomes(await elapse(app.terminate()))).toContain('A.onTerminate ok');
    expect(log).toEqual(['db@10', 'A@20']);
  });

  it('gives a worker that will not end a quarter of a second before the terminate hooks', async () => {
    const app = await started([
      provider('Pool', [], { OnTerminate: () => note('destroyed') }),
      provider('A', ['Pool'], { Background: never }),
      provider('B', ['A'], { Background: never }),
    ]);
    await elapse(app.terminate());
    expect([log, vi.getTimerCount()]).toEqual([['destroyed@250'], 0]);
  });
});
