import { describe, expect, it } from 'vitest';
import { appOf, boom, elapse, node, outcomes, sleep, started, throwing } from '../../support/index.js';
import { both, closes, idle, log, note, pass, provider, says, useStory } from '../../support/story.js';

useStory();
const story = (app, name: string) =>
  app
    .eventsOf('provider')
    .filter((event) => event.name === name)
    .map(({ state, error }) => (error ? `${state}: ${error.message}` : state))
    .join(', ');

describe("a provider's states", () => {
  it.each([
    [{}, 'constructed, started, stopped'],
    [{ OnStart: () => 0 }, 'constructed, starting, started, stopped'],
    [{ OnShutdown: () => 0 }, 'constructed, started, stopping, stopped'],
    [{ OnTerminate: () => 0 }, 'constructed, started, stopping, stopped'],
    [{ Background: idle }, 'constructed, started, stopping, stopped'],
    [{ OnStart: throwing() }, 'constructed, starting, failed: boom'],
    [{ OnReady: throwing() }, 'constructed, started, failed: boom'],
    [{ OnDrain: throwing() }, 'constructed, started, failed: boom'],
    [
      { OnShutdown: throwing(), OnShutdown2: throwing(new Error('later')) },
      'constructed, started, stopping, failed: boom',
    ],
    [{ OnReload: throwing() }, 'constructed, started, stopped'],
    [
      { Background: [() => sleep(5).then(throwing()), { restart: 'never' }] },
      'constructed, started, stopping, failed: boom',
    ],
    [{ Background: [throwing(), { restart: 'never', critical: false }] }, 'constructed, started, stopping, stopped'],
  ])('follow its hooks: %#', async (hooks, expected) => {
    const app = appOf([provider('A', [], hooks)]);
    await app.start().catch(() => undefined);
    await pass(10).then(() => app.reload());
    await app.stop();
    expect(story(app, 'A')).toBe(expected);
    expect(app.inspect().providers[0].error).toBe(expected.endsWith('boom') ? 'boom' : undefined);
  });

  it('show which were stopped, and which never started, in a rollback', async () => {
    const app = appOf([
      node('bad', [], { onStart: { run: () => sleep(20), timeout: 10 } }),
      node('plain', ['bad']),
      node('closes', ['bad'], { onShutdown: () => 0 }),
      node('waits', ['bad'], both('waits')),
      provider('Half', [], { OnStart: () => sleep(15), OnStart2: says('second') }),
    ]);
    await expect(elapse(app.start())).rejects.toThrow('bad.onStart');
    expect(['plain', 'closes', 'waits', 'Half'].map((name) => story(app, name))).toEqual([
      'constructed, stopped',
      'constructed, stopping, stopped',
      'constructed',
      'constructed, starting, stopped',
    ]);
    expect(story(app, 'bad')).toMatch(
      /^constructed, starting, failed: TIDEWELL_TIMEOUT.*, started, failed: TIDEWELL_TIMEOUT/,
    );
    expect(log).toEqual([]);
  });

  it('carry the error of a constructor, and of terminate() where that skipped a hook', async () => {
    const broken = appOf([{ provide: 'a', useFactory: throwing() }, node('b', ['a'])]);
    await expect(broken.start()).rejects.toThrow('TIDEWELL_START_FAILED: a failed: boom');
    expect([story(broken, 'a'), story(broken, 'b'), (await broken.stop()).hooks]).toMatchObject([
      'failed: boom',
      '',
      [{ name: 'a', phase: 'construct', outcome: 'failed', error: boom }],
    ]);
    const app = await started([closes('a')]);
    await app.terminate();
    expect(story(app, 'a')).toMatch(/stopping, failed: TIDEWELL_TERMINATED/);
  });

  it('leave a provider started that a critical failure spares, with its terminate hooks and clean-ups', async () => {
    const app = await started([
      provider('Disk', [], {
        OnStart: ({ defer }) => defer(says('clean-up')),
        OnShutdown: says('closed'),
        OnTerminate: says('destroyed'),
      }),
      node('flush', ['Disk'], { onShutdown: { run: throwing(), critical: true } }),
    ]);
    expect(outcomes(await app.stop())).toEqual([
      'flush.onShutdown failed',
      'Disk.onShutdown skipped',
      'Disk.onStart (deferred) skipped',
    ]);
    expect([story(app, 'Disk'), app.inspect().providers[0].error, log]).toEqual([
      'constructed, starting, started',
      undefined,
      [],
    ]);
  });
});

describe('waitFor(state, { provider })', () => {
  it("waits for that provider's state alone, on the way up and down", async () => {
    const app = appOf([
      node('db', [], { onStart: () => sleep(10), onShutdown: () => sleep(10) }),
      node('slow', [], { onStart: () => sleep(100) }),
    ]);
    for (const state of ['idle', 'constructed', 'starting', 'started', 'stopping', 'stopped'] as const)
      void app.lifecycle.waitFor(state, { provider: 'db' }).then(() => note(state));
    await elapse(app.start().then(() => app.stop()));
    expect(log).toEqual(['idle@0', 'constructed@0', 'starting@0', 'started@10', 'stopping@100', 'stopped@110']);
  });

  it('rejects with the failure as its cause, as soon as the state cannot come', async () => {
    const other = new Error('other');
    const app = appOf([
      node('bad', [], { onStart: () => sleep(10).then(throwing()) }),
      node('worse', [], { onStart: () => sleep(20).then(throwing(other)) }),
      node('busy', [], { onStart: () => sleep(30) }),
      node('api', ['bad'], both('api')),
    ]);
    const watch = (state, provider) =>
      void app.lifecycle.waitFor(state, { provider }).then(
        () => note(`${provider} ${state}`),
        ({ cause }) => note(`${provider} not ${state}: ${cause.message}`),
      );
    for (const name of ['bad', 'api', 'worse', 'busy']) watch('started', name);
    watch('stopped', 'api');
    await elapse(app.start().catch(() => undefined));
    expect(log).toEqual([
      'bad not started: boom@10',
      'api not started: boom@10',
      'worse not started: other@20',
      'busy started@30',
      'api not stopped: boom@30',
    ]);
  });

  it('refuses a state that is past, and what is no state or no provider', async () => {
    const { lifecycle } = await started([node('db')]);
    const error = await lifecycle.waitFor('starting', { provider: 'db' }).catch((thrown) => thrown);
    expect([error.code, 'cause' in error]).toEqual(['TIDEWELL_WRONG_STATE', false]);
    expect(error.message).toContain('db will not be starting, because it is started and the app is running');
    await expect(lifecycle.waitFor('running' as any, { provider: 'db' })).rejects.toThrow("'constructed'");
    await expect(lifecycle.waitFor('started', { provider: 'cache' })).rejects.toThrow(
      'cannot wait for cache: no module',
    );
    await expect(lifecycle.waitFor('stopped', { provider: undefined as any })).rejects.toThrow('Option "provider"');
  });
});
