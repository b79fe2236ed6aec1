import { promiseHooks } from 'node:v8';
import { createApp, series, type HookContext } from 'tidewell';
import { describe, expect, it, vi } from 'vitest';
import { appOf, boom, elapse, moduleOf, never, node, outcomes, sleep, started, throwing } from '../../support/index.js';
import { both, closes, idle, log, messages, provider, useStory } from '../../support/story.js';

useStory();

it('makes no promise, timer or AbortController for a hook that returns no promise', async () => {
  const costs = async (count: number) => {
    const providers = Array.from({ length: count }, (_, id) => node(`p${id}`, id ? [`p${id - 1}`] : [], both('p')));
    const app = createApp(moduleOf({ providers }), { logger: false, drainDelay: 0 });
    const spies = [vi.spyOn(globalThis, 'setTimeout'), vi.spyOn(AbortController.prototype, 'signal', 'get')];
    let promises = 0;
    const unhook = promiseHooks.onInit(() => promises++);
    await app.start();
    await app.stop();
    unhook();
    const counts = [promises, ...spies.map(({ mock }) => mock.calls.length)];
    for (const spy of spies) spy.mockRestore();
    return counts;
  };
  const [few, many] = [await costs(1), await costs(500)];
  expect(log).toHaveLength(1002);
  expect(many[0]).toBeLessThan(few[0] + 50);
  expect(many.slice(1)).toEqual(few.slice(1));
});

it('counts the time that a hook blocked for against its timeout', async () => {
  const blocks = () => (vi.advanceTimersByTime(30), never());
  const app = await started([node('a', [], { onShutdown: { run: blocks, timeout: 100 } })]);
  const report = await elapse(app.stop());
  expect([report.durationMs, messages(report.errors)]).toEqual([
    100,
    [expect.stringContaining('a.onShutdown did not finish within 100 ms')],
  ]);
});

it('spends no timer, which takes a millisecond at least, on a hook that has no time left', async () => {
  const app = await started([closes('db'), node('api', ['db'], { onShutdown: never })], { shutdownTimeout: 1 });
  const report = await elapse(app.stop());
  expect([outcomes(report), report.durationMs]).toEqual([['api.onShutdown timeout', 'db.onShutdown ok'], 0]);
});

it('announces each hook, and counts those of its phase', async () => {
  const app = await started([
    provider('A', [], {
      OnStart: ({ defer }) => defer(() => 0),
      OnReady: () => 0,
      OnDrain: () => 0,
      OnShutdown: () => 0,
      Background: idle,
    }),
    provider('B', ['A'], {
      OnStart: () => 0,
      OnReady: () => 0,
      OnDrain: () => 0,
      OnShutdown: () => 0,
      Background: [idle, { startOn: 'start' }],
    }),
  ]);
  app.lifecycle.onShutdown(
    series(
      () => 0,
      () => 0,
    ),
    { name: 'pair' },
  );
  await app.stop();
  expect(app.eventsOf('hook:begin').slice(0, 2)).toEqual([
    { type: 'hook:begin', name: 'A.onStart', phase: 'start', provider: 'A' },
    { type: 'hook:begin', name: 'B.onStart', phase: 'start', provider: 'B' },
  ]);
  expect(
    app
      .eventsOf('hook:end')
      .map(({ phase, provider, done, total }) => `${phase} ${provider} ${done}/${total}`)
      .join(', '),
  ).toBe(
    'start A 1/2, start B 2/2, launch B 1/2, launch A 2/2, ready A 1/2, ready B 2/2, drain B 1/2, drain A 2/2, ' +
      'shutdown undefined 1/5, shutdown undefined 2/5, halt B 1/2, shutdown B 3/5, halt A 2/2, shutdown A 4/5, shutdown A 5/5',
  );
});

it('names the nearest of what waits on a slow hook, and of no hook that ends in time', async () => {
  const chain = Array.from({ length: 300 }, (_, id) => node(`p${id}`, id ? [`p${id - 1}`] : ['base'], both('p')));
  const slowly = { onStart: () => sleep(20), onShutdown: () => sleep(20) };
  const quickly = { onStart: () => sleep(5), onShutdown: () => sleep(5) };
  const app = appOf(
    [
      ...chain,
      node('base', [], slowly),
      node('plain', ['p299']),
      node('top', ['plain'], slowly),
      node('quick', [], quickly),
    ],
    { slowHookAfter: 10 },
  );
  app.lifecycle.onShutdown(() => 0, { name: 'last', order: 1 });
  await elapse(app.start().then(() => app.stop()));
  expect(app.eventsOf('hook:slow').map(({ name, waiting }) => [name, waiting.length, waiting.slice(0, 2)])).toEqual([
    ['base.onStart', 100, ['p0', 'p1']],
    ['top.onStart', 0, []],
    ['top.onShutdown', 100, ['p299', 'last']],
    ['base.onShutdown', 1, ['last']],
  ]);
});

describe('a rejection', () => {
  it.each([
    ['a wait for the drain', (app) => app.lifecycle.waitUntil(() => false)],
    ['a wait for the app', (app) => app.lifecycle.waitFor('running')],
    ['a wait for a provider', (app) => app.lifecycle.waitFor('started', { provider: 'api' })],
  ])('of %s is no failure in a start that is interrupted', async (_, wait) => {
    const app = appOf([node('a', [], { onStart: () => wait(app) }), node('api', ['a'])]);
    app.start().catch(() => undefined);
    const report = await elapse(sleep(10).then(() => app.stop()));
    expect([report.exitCode, report.durationMs, outcomes(report), app.inspect().providers[0].state]).toEqual([
      0,
      0,
      ['a.onStart skipped'],
      'stopped',
    ]);
  });

  it('for the wrong state is a failure at any other time', async () => {
    const app = appOf([
      node('a', [], { onStart: () => app.lifecycle.waitFor('idle') }),
      node('b', [], { onShutdown: () => app.lifecycle.waitFor('idle') }),
    ]);
    await expect(app.start()).rejects.toMatchObject({ cause: { code: 'TIDEWELL_WRONG_STATE' } });
    expect(outcomes(await app.stop())).toEqual(['a.onStart failed', 'b.onShutdown failed']);
  });

  it('is excused by ignoreError only on the way down', async () => {
    await expect(
      appOf([node('a', [], { onStart: throwing() })], { ignoreError: () => true }).start(),
    ).rejects.toMatchObject({ cause: boom });
  });
});

describe('HookContext', () => {
  const see = ({ error }: HookContext) => void log.push(String(error));

  it.each([
    ['nothing after a clean stop', () => 0, undefined],
    ['the first failure', (app) => [boom, new Error('later')].forEach((error) => app.lifecycle.fail(error)), boom],
    ['no failure that came after the stop began', (app) => (app.stop(), app.lifecycle.fail(boom)), undefined],
  ])('has as its error %s', async (_, act, expected) => {
    const app = await started([
      provider('A', [], { OnStart: ({ defer }) => defer(see), OnDrain: see, OnShutdown: see }),
    ]);
    act(app);
    await app.stop();
    expect(log).toEqual(Array(3).fill(String(expected)));
  });

  it('has the failure of the start in a rollback', async () => {
    await expect(
      appOf([provider('A', [], { OnShutdown: see }), node('b', ['A'], { onStart: throwing() })]).start(),
    ).rejects.toThrow('boom');
    expect(log).toEqual([String(boom)]);
  });

  it('keeps its signal when it is copied, and refuses a clean-up that is no function', async () => {
    const onStart = (_, context) => (log.push(String({ ...context }.signal.aborted)), context.defer('close'));
    await expect(appOf([node('a', [], { onStart })]).start()).rejects.toThrow('What a.onStart gave to defer()');
    expect(log).toEqual(['false']);
  });
});
