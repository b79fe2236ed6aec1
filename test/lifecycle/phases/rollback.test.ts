import { OnDrain, OnReady, type HookContext } from 'tidewell';
import { describe, expect, it, vi } from 'vitest';
import { aborted, appOf, boom, elapse, never, node, sleep, throwing } from '../../support/index.js';
import { both, elapsed, log, note, says, takes, useStory } from '../../support/story.js';

useStory();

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
    expect([app.state, (await app.stop()).exitCode, elapsed()]).toEqual(['stopped', 0, 100]);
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
