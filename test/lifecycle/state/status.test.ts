import { expect, it, vi } from 'vitest';
import { appOf, boom, elapse, node, sleep, started, throwing } from '../../support/index.js';
import { both, log, pass, provider, useStory } from '../../support/story.js';

useStory();

it('tells each change of state, with the reason once there is one', async () => {
  const app = await started([]);
  await app.stop('deploy');
  expect(app.eventsOf('state')).toStrictEqual([
    { type: 'state', previous: 'idle', state: 'starting' },
    { type: 'state', previous: 'starting', state: 'running' },
    { type: 'state', previous: 'running', state: 'draining', reason: 'deploy' },
    { type: 'state', previous: 'draining', state: 'stopping', reason: 'deploy' },
    { type: 'state', previous: 'stopping', state: 'stopped', reason: 'deploy' },
  ]);
  expect(app.lifecycle.draining.reason).toMatchObject({ name: 'AbortError', message: 'The app is stopping: deploy' });
});

it('stays idle through init(), and lets a listener start the app again without harm', async () => {
  const app = appOf([node('a', [], both('a'))]);
  await app.init();
  expect([app.state, log, vi.getTimerCount()]).toEqual(['idle', [], 0]);
  app.lifecycle.on((event) => event.type === 'state' && event.state === 'starting' && app.start());
  await app.start();
  expect([app.state, log]).toEqual(['running', ['+a']]);
});

it.each([
  ['a failed start', { onStart: throwing() }, 'running'],
  ['a failed shutdown hook', { onShutdown: throwing() }, 'stopped'],
] as const)('gives %s as the cause of a waitFor that rejects', async (_, hooks, state) => {
  const app = appOf([node('a', [], hooks)]);
  const early = app.lifecycle.waitFor(state).catch((error) => error);
  await app.start().catch(() => undefined);
  await app.stop();
  for (const error of [await early, await app.lifecycle.waitFor(state).catch((thrown) => thrown)]) {
    expect([error.cause, error.message]).toEqual([boom, expect.stringContaining(`waitFor('${state}') cannot be met`)]);
  }
});

it('delivers events in the order in which they happened, also those that a listener causes', async () => {
  const app = await started([]);
  const unlisten = app.lifecycle.on((event) => event.type === 'error' && (unlisten(), app.lifecycle.shutdown()));
  app.lifecycle.on((event) => log.push(event.type));
  await app.lifecycle.track(throwing()).catch(() => undefined);
  expect(log.slice(0, 2)).toEqual(['error', 'state']);
});

it.each([throwing(), () => Promise.reject(boom)])(
  'logs what a listener throws, once, and forgets one that is removed: %#',
  async (listener) => {
    const app = appOf([]);
    const unlisten = app.lifecycle.on((event) => (event.type === 'error' || event.type === 'state') && listener());
    await app.start();
    await pass(0);
    unlisten();
    await app.stop();
    expect(app.eventsOf('error')).toEqual(
      Array(2).fill({ type: 'error', source: 'An event listener', error: boom, fatal: false }),
    );
  },
);

it('keeps every timing of the start and the stop, and only the last of an operation', async () => {
  await pass(5);
  const wait = (ms) => () => sleep(ms);
  const app = appOf(
    [
      provider('A', [], {
        OnStart: [wait(10), { name: 'x' }],
        OnReload: [wait(20), { name: 'x' }],
        OnReload2: [wait(1), { name: 'y' }],
      }),
      { provide: 'heavy', useFactory: () => vi.advanceTimersByTime(50) },
    ],
    { drainDelay: 7 },
  );
  await elapse(
    app
      .start()
      .then(() => app.reload())
      .then(() => app.reload())
      .then(() => app.stop()),
  );
  const { providers, timings } = app.inspect();
  expect(
    [...providers.flatMap((entry) => entry.timings), ...timings].map(
      (t) => `${t.phase} ${t.name} ${t.outcome} ${t.startMs}+${t.durationMs}`,
    ),
  ).toEqual([
    'start x ok 50+10',
    'reload x ok 81+20',
    'reload y ok 101+1',
    'construct heavy ok 0+50',
    'drain drain delay ok 102+7',
    'drain requests and tracked work ok 109+0',
  ]);
  expect(app.eventsOf('drain:delay')).toEqual([{ type: 'drain:delay', delayMs: 7 }]);
});

it('gives from inside the snapshot that the app gives', async () => {
  const app = appOf([
    node('a', [], {
      onStart: () =>
        expect(app.lifecycle.inspect()).toMatchObject({ ...app.inspect(), state: 'starting', running: ['a.onStart'] }),
    }),
  ]);
  await app.start();
  expect(app.lifecycle.inspect()).toMatchObject({ state: 'running', running: [] });
});
