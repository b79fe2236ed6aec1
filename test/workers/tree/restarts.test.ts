import { type WorkerContext } from 'tidewell';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { aborted, boom, elapse, sleep, started, throwing } from '../../support/index.js';
import { elapsed, FAST, idle, messages, pass, useStory } from '../../support/story.js';

useStory();

describe('restarts', () => {
  it('back off with jitter, then stop the app with the cause', async () => {
    const app = await started([]);
    const contexts: WorkerContext[] = [];
    const worker = app.supervisor.add({
      name: 'w',
      run: (context) => (contexts.push(context), throwing()()),
      backoff: { min: 100, max: 1000 },
    });
    await elapse(worker.waitFor('failed'));
    const delays = app.eventsOf('worker').flatMap(({ delayMs }) => delayMs ?? []);
    [
      [100, 200],
      [200, 400],
      [400, 800],
      [500, 1000],
      [500, 1000],
    ].forEach(([least, most], index) => expect(delays[index] >= least && delays[index] <= most).toBe(true));
    expect(new Set(delays).size).toBe(5);
    expect(contexts.map(({ attempt, previousExit }) => [attempt, previousExit]).slice(0, 2)).toEqual([
      [1, undefined],
      [2, 1],
    ]);
    expect(new Set(contexts.map(({ resumeId }) => resumeId)).size).toBe(1);
    expect(worker).toMatchObject({ restarts: 5, lastError: boom });
    expect(await elapse(app.stop())).toMatchObject({
      exitCode: 1,
      reason: 'worker failed',
      errors: [{ code: 'TIDEWELL_WORKER_FAILED', cause: boom }],
    });
    await expect(worker.waitFor('running')).rejects.toMatchObject({ cause: boom });
  });

  it.each([
    ['on-failure', 'returns', true, 1, 'shutting_down'],
    ['on-failure', 'returns', false, 1, 'ok'],
    ['on-failure', 'throws', false, 3, 'degraded'],
    ['never', 'throws', true, 1, 'shutting_down'],
    ['never', 'throws', false, 1, 'degraded'],
    ['always', 'returns', true, 3, 'shutting_down'],
  ] as const)(
    '%s, when it %s and critical is %s, gives %i runs and %s',
    async (restart, ending, critical, runs, status) => {
      const app = await started([]);
      const run = vi.fn(ending === 'throws' ? throwing() : () => undefined);
      app.supervisor.add({ name: 'w', run, restart, critical, maxRestarts: 2, ...FAST });
      await pass(1000);
      expect([run.mock.calls.length, (await app.health.readiness()).status]).toEqual([runs, status]);
      expect((await app.stop()).exitCode).toBe(critical ? 1 : 0);
    },
  );

  it('count only within the window', async () => {
    const app = await started([]);
    const worker = app.supervisor.add({
      name: 'w',
      run: () => sleep(100).then(throwing()),
      maxRestarts: 1,
      within: 100,
      ...FAST,
    });
    await pass(1100);
    expect([app.state, worker.restarts]).toEqual(['running', 10]);
  });

  it('are not waited for by a stop', async () => {
    const app = await started([]);
    await app.supervisor.add({ name: 'w', run: throwing(), backoff: { min: '1h' } }).waitFor('backoff');
    expect(await elapse(app.stop())).toMatchObject({ ok: true, durationMs: 0 });
    expect(vi.getTimerCount()).toBe(0);
  });

  it('follow a run that never gets ready', async () => {
    const app = await started([]);
    const worker = app.supervisor.add({
      name: 'w',
      readyTimeout: 50,
      ...FAST,
      run: ({ signal, ready, attempt }) => (attempt > 1 && ready(), aborted(signal)),
    });
    await elapse(worker.waitFor('running'));
    expect([elapsed(), worker.lastError]).toMatchObject([60, { code: 'TIDEWELL_TIMEOUT' }]);
  });
});

describe('giving up', () => {
  it.each([
    [
      () => 0,
      {},
      "w returned without being asked to. For a job that is to end, set once: true; to run it again, restart: 'always'.",
    ],
    [throwing(new Error('No luck.')), { restart: 'never' }, 'w failed: No luck.'],
    [
      () => 0,
      { restart: 'always', maxRestarts: 2, within: '5s' },
      'w was given up on after 2 restarts in 5 s. It returned without being asked to.',
    ],
  ] as const)('says what happened: %#', async (run, options, message) => {
    const app = await started([]);
    const worker = app.supervisor.add({ name: 'w', run, ...options });
    await expect(elapse(worker.waitFor('stopped'))).rejects.toThrow('w will not be stopped: it has ended as failed.');
    expect(messages((await app.stop()).errors)).toEqual([`TIDEWELL_WORKER_FAILED: ${message}`]);
  });

  it.each([[{ critical: false }], [{ group: 'optional' }]])(
    'spares the exit code when a worker with %o crashes during the drain',
    async (options) => {
      const app = await started([], { drainDelay: 100 });
      app.supervisor.group({ name: 'optional', critical: false });
      const worker = app.supervisor.add({ name: 'w', run: () => sleep(50).then(throwing()), ...options });
      expect([(await elapse(app.stop())).exitCode, worker.state]).toEqual([0, 'failed']);
    },
  );

  it.each([
    [{ critical: false, maxRestarts: Infinity }, 'degraded'],
    [{ critical: false }, 'ok'],
    [{ maxRestarts: Infinity }, 'ok'],
  ])('with %o leaves a worker in backoff showing as %s', async (options, status) => {
    const app = await started([]);
    app.supervisor.add({
      name: 'w',
      run: (context) => (context.attempt === 1 ? throwing()() : idle(context)),
      ...FAST,
      ...options,
    });
    expect([
      (await pass(5).then(() => app.health.readiness())).status,
      (await pass(5).then(() => app.health.readiness())).status,
    ]).toEqual([status, 'ok']);
  });
});

it.each([
  [undefined, 0, [100, 200, 400, 800, 1600, 3200, 6400, 12_800, 15_000]],
  [undefined, 0.5, [150, 300, 600, 1200, 2400, 4800, 9600, 19_200, 22_500]],
  [{ max: 20 }, 0.5, Array(9).fill(20)],
  [{ min: '1 min' }, 0.5, Array(9).fill(60_000)],
])('backs off within %o, at random %f', async (backoff, random, expected) => {
  const spy = vi.spyOn(Math, 'random').mockReturnValue(random);
  onTestFinished(() => spy.mockRestore());
  const app = await started([]);
  await elapse(
    app.supervisor.add({ name: 'w', run: throwing(), backoff, maxRestarts: 9, within: '1h' }).waitFor('failed'),
  );
  expect(app.eventsOf('worker').flatMap(({ delayMs }) => delayMs ?? [])).toEqual(expected);
});
