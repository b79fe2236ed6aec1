import { OnDrain, OnReady, OnShutdown, OnStart, type HookContext } from 'tidewell';
import { describe, expect, it, vi } from 'vitest';
import { aborted, appOf, boom, elapse, node, sleep, started, throwing } from '../../support/index.js';
import { both, elapsed, log, note, provider, says, takes, useStory } from '../../support/story.js';

useStory();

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
    expect(elapsed()).toBe(90_000);
  });

  it('does not cut short a timeout that is longer than a timer can be', async () => {
    const app = appOf([node('a', [], { onStart: { run: takes(1000, 'done'), timeout: '1000h' } })], {
      startTimeout: Infinity,
    });
    await elapse(app.start());
    expect(log).toEqual(['done@1000']);
  });
});

describe('a start that goes wrong', () => {
  it('makes three attempts by default, 100 and 200 ms apart, and tells of each', async () => {
    const app = appOf([node('db', [], { onStart: { run: throwing(), retry: {} } })]);
    await expect(elapse(app.start())).rejects.toMatchObject({ cause: boom });
    const retry = { type: 'hook:retry', name: 'db.onStart', attempts: 3, error: boom };
    expect([elapsed(), app.eventsOf('hook:retry')]).toEqual([
      300,
      [
        { ...retry, attempt: 1, delayMs: 100 },
        { ...retry, attempt: 2, delayMs: 200 },
      ],
    ]);
  });

  it.each([
    ['20s', [20_000, 30_000]],
    ['40s', [40_000, 40_000]],
  ])('lets a delay of %s grow no further than 30 s', async (delay, expected) => {
    const app = appOf([node('db', [], { onStart: { run: throwing(), retry: { delay } } })]);
    await elapse(app.start().catch(() => undefined));
    expect(app.eventsOf('hook:retry').map(({ delayMs }) => delayMs)).toEqual(expected);
  });

  it('names only what it is still waiting for at startTimeout', async () => {
    const once = vi.fn().mockRejectedValueOnce(boom);
    const app = appOf(
      [
        node('a', [], { onStart: { run: once, retry: {} } }),
        node('b', [], { onStart: idleHook }),
        node('c', [], { onStart: idleHook }),
      ],
      { startTimeout: 500 },
    );
    const { cause } = await elapse(app.start()).catch((error) => error);
    expect([elapsed(), once.mock.calls.length, cause.code, 'cause' in cause]).toEqual([
      500,
      2,
      'TIDEWELL_TIMEOUT',
      false,
    ]);
    expect(cause.message).toMatch(/within 500 ms\. It was waiting for b.onStart, c.onStart\. .*raise startTimeout/);
  });

  it('begins no further constructor, hook or attempt', async () => {
    const ready = appOf([
      provider('A', [], { OnReady: throwing(), OnReady2: says('second') }),
      provider('B', ['A'], { OnReady: says('B') }),
    ]);
    const start = appOf([
      provider('A', [], {
        OnStart: throwing(),
        OnStart2: says('second'),
        OnDrain: says('drain'),
        Background: [says('worker'), { startOn: 'start' }],
      }),
    ]);
    const construct = appOf([
      { provide: 'a', useFactory: throwing() },
      { provide: 'b', useFactory: says('b') },
    ]);
    const retry = appOf([
      node('a', [], { onStart: { run: () => (retry.lifecycle.fail(boom), throwing()()), retry: {} } }),
    ]);
    for (const app of [ready, start, construct, retry])
      await expect(app.start()).rejects.toMatchObject({ cause: boom });
    expect([log, retry.eventsOf('hook:retry')]).toEqual([[], []]);
  });

  it('counts a provider as started only when its last start hook has succeeded', async () => {
    await expect(
      appOf([provider('A', [], { OnStart: says('first'), OnStart2: throwing(), OnShutdown: says('closed') })]).start(),
    ).rejects.toThrow('A.onStart2');
    expect(log).toEqual(['first']);
  });

  const idleHook = (_, { signal }) => aborted(signal);
});
