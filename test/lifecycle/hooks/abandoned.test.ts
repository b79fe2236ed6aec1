import { describe, expect, it, vi } from 'vitest';
import { appOf, elapse, never, outcomes, sleep, started } from '../../support/index.js';
import { closes, control, log, note, pass, provider, record, slow, takes, useStory } from '../../support/story.js';

useStory();
const LIMITS = { hookTimeout: 50, drainTimeout: 200, shutdownTimeout: 1000 };

/** Each kind of call hangs until `stuck` settles, and has been abandoned by the time that its app is returned. */
const kinds: Record<string, (stuck: () => Promise<unknown>) => Promise<ReturnType<typeof appOf>>> = {
  async 'a reload hook'(stuck) {
    const app = await started(
      [closes('db'), provider('Config', ['db'], { OnReload: [stuck, { name: 'stuck' }] })],
      LIMITS,
    );
    await elapse(app.reload());
    return app;
  },
  async 'a handler'(stuck) {
    const app = await control({ routes: { x: { run: stuck, name: 'stuck' } } }, [closes('db')], LIMITS);
    app.router.emit('x');
    await pass(50);
    return app;
  },
  async 'a worker'(stuck) {
    const app = await started([closes('db')], LIMITS);
    app.supervisor.add({ name: 'stuck', run: stuck });
    await expect(elapse(app.supervisor.remove('stuck'))).rejects.toMatchObject({ code: 'TIDEWELL_TIMEOUT' });
    return app;
  },
};

describe.each(Object.entries(kinds))('%s that outlives its deadline', (_, open) => {
  it('stays listed until it settles, and a stop closes nothing under it', async () => {
    const app = await open(takes(150, 'settled'));
    expect(app.inspect()).toMatchObject({ running: ['stuck'], open: [{ kind: 'work', name: 'stuck' }] });
    expect((await elapse(app.stop())).ok).toBe(true);
    expect([log, app.inspect().running, app.eventsOf('warning')]).toEqual([['settled@150', '-db@150'], [], []]);
  });

  it('is cut by a stop that comes within shutdownTimeout', async () => {
    const app = await open(never);
    await pass(1000);
    expect(await elapse(app.stop())).toMatchObject({ exitCode: 124, durationMs: 200, cut: [{ name: 'stuck' }] });
  });

  it('is only named by a later stop', async () => {
    const app = await open(never);
    await pass(1001);
    expect(await elapse(app.stop())).toMatchObject({ exitCode: 0, durationMs: 0 });
    expect(app.eventsOf('warning')).toEqual([
      { type: 'warning', message: expect.stringMatching(/^stuck ran out of time 1 s ago/) },
    ]);
    expect(app.inspect().running).toEqual(['stuck']);
  });
});

it('does not call a hook again until its last call settles, and waits for that within its timeout', async () => {
  const reload = vi.fn(() => note('called')).mockImplementationOnce(takes(125, 'settled') as any);
  const app = await started([provider('Config', [], { OnReload: reload })], LIMITS);
  const reports = await elapse(Promise.all([app.reload(), app.reload(), app.reload()]));
  expect([reports.map(outcomes), log]).toEqual([
    [['Config.onReload timeout'], ['Config.onReload failed'], ['Config.onReload ok']],
    ['settled@125', 'called@125'],
  ]);
  expect(reports[1].errors).toMatchObject([
    { code: 'TIDEWELL_TIMEOUT', message: expect.stringContaining('Config.onReload was not called') },
  ]);
});

it("keeps a stuck handler's events for it, in order, and lets other routes go on", async () => {
  const run = (event) => (record(event), event.payload === 1 && sleep(100));
  const app = await control({ routes: { x: { run, timeout: 10 }, y: record } });
  for (const payload of [1, 2, 3]) app.router.emit('x', payload);
  app.router.emit('y');
  await pass(99);
  expect(log).toEqual(['x 1', 'y']);
  expect([(await elapse(app.stop())).ok, log]).toEqual([true, ['x 1', 'y', 'x 2', 'x 3']]);
});

it('names the events that a stuck handler never got to, and does not run them after the stop', async () => {
  const app = await control(
    { routes: { x: { name: 'purge', run: (event) => (record(event), sleep(5000)), timeout: 10 } } },
    [],
    LIMITS,
  );
  for (const payload of [1, 2, 3]) app.router.emit('x', payload);
  await elapse(app.stop());
  await pass(10_000);
  expect([log, app.eventsOf('warning').map(({ message }) => message)]).toEqual([
    ['x 1'],
    ['The handler purge never got to 2 events'],
  ]);
});

it('does not begin a worker under the name of one that is still running', async () => {
  const app = await kinds['a worker'](takes(150, 'settled'));
  const worker = app.supervisor.add({ name: 'stuck', run: slow('next') });
  await expect(worker.start()).rejects.toThrow('stuck cannot be started, because its last run has still not ended');
  await elapse(worker.waitFor('running'));
  expect(log).toEqual(['settled@150', '+next@150']);
});

it('lists a probe until its last call settles, and lets it hold up no stop', async () => {
  const app = await started([]);
  app.health.addReadiness('ping', () => sleep(100), { timeout: 10 });
  await elapse(app.health.readiness());
  await elapse(sleep(40).then(() => app.health.readiness()));
  await pass(60);
  expect(app.inspect()).toMatchObject({ running: ['ping'], open: [] });
  expect(await elapse(app.stop())).toMatchObject({ ok: true, durationMs: 0 });
  await pass(30);
  expect(app.inspect().running).toEqual([]);
});

it('reports an operation that the stop has to leave unfinished, and waits for it only once', async () => {
  const app = await started(
    [closes('db'), provider('Config', ['db'], { OnReload: [never, { timeout: '1h' }] })],
    LIMITS,
  );
  void app.reload();
  await pass(10);
  const report = await elapse(app.stop());
  expect([report.exitCode, outcomes(report), log]).toEqual([
    124,
    ['Config.onReload timeout', 'db.onShutdown ok'],
    ['-db@60'],
  ]);
});

it('waits only once for a worker that overruns during the drain', async () => {
  const app = await started([], { ...LIMITS, drainDelay: 100 });
  app.supervisor.add({ name: 'deaf', run: never, stopOn: 'drain' });
  const report = await elapse(app.stop());
  expect([report.durationMs, report.cut, outcomes(report), app.inspect().running]).toEqual([
    100,
    [],
    ['deaf timeout'],
    ['deaf'],
  ]);
});
