import { type WorkerContext } from 'tidewell';
import { describe, expect, it, vi } from 'vitest';
import { aborted, boom, elapse, sleep, started, throwing } from '../../support/index.js';
import { elapsed, FAST, pass, useStory } from '../../support/story.js';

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
