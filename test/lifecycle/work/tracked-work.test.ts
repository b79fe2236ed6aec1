import { getEventListeners } from 'node:events';
import { series, type WorkerContext } from 'tidewell';
import { describe, expect, it } from 'vitest';
import { aborted, appOf, elapse, never, node, sleep, started } from '../../support/index.js';
import { closes, idle, log, messages, note, pass, provider, slow, takes, useStory } from '../../support/story.js';

useStory();

describe('the drain', () => {
  it.each([1, 3])('is not held open by %i copies of a worker that tracks one job after another', async (copies) => {
    let open = 0;
    let made = 0;
    async function consume({ signal }: WorkerContext) {
      await sleep(7 * made++);
      while (!signal.aborted) await app.lifecycle.track(() => (open++, sleep(30).then(() => open--)));
    }
    const app = appOf([
      node('db', [], { onShutdown: () => log.push(`closed with ${open} open`) }),
      provider('Consumer', ['db'], { Background: consume }),
    ]);
    await app.init();
    await app.supervisor.scale('Consumer.background', copies);
    await app.start();
    await pass(100);
    const { ok, durationMs } = await elapse(app.stop());
    expect([ok, log]).toEqual([true, ['closed with 0 open']]);
    expect(durationMs).toBeLessThanOrEqual(60);
  });

  it('is not held open by an added worker or a tick, whose work still ends before any hook', async () => {
    let open = 0;
    const track = () => void app.lifecycle.track(() => (open++, sleep(50).then(() => open--)));
    const app = await started([
      provider('Sweeper', [], { Every: [track, 10], OnShutdown: () => note(`${open} open`) }),
    ]);
    const run = async ({ signal }) => {
      for (; !signal.aborted; await sleep(10)) track();
    };
    app.supervisor.add({ name: 'consumer', run });
    await pass(95);
    expect((await elapse(app.stop())).ok).toBe(true);
    expect(log).toEqual([expect.stringMatching(/^0 open@2\d\d$/)]);
  });

  it('follows a long chain of hand-overs, though a worker runs beneath what the chain needs', async () => {
    const app = await started([provider('Db', [], { Background: idle }), closes('mailer', ['Db'])]);
    const handOver = (left: number) =>
      void app.lifecycle.track(sleep(10).then(() => (left ? handOver(left - 1) : note('sent'))));
    handOver(4);
    await elapse(app.stop());
    expect(log).toEqual(['sent@50', '-mailer@50']);
  });

  it("waits for a worker's work of the drain delay, and for its hand-overs only at the worker's own turn", async () => {
    async function consume({ signal }) {
      await sleep(10);
      app.lifecycle.shutdown();
      await sleep(10);
      void app.lifecycle.track(takes(50, 'job')().then(() => void app.lifecycle.track(takes(10, 'follow-up'))));
      await aborted(signal);
    }
    const providers = [
      provider('Consumer', [], { Background: consume, OnShutdown: () => note('-consumer') }),
      closes('other'),
    ];
    const app = await started(providers, { drainDelay: 20 });
    await elapse(app.lifecycle.waitFor('stopped'));
    expect(log).toEqual(['job@70', '-other@70', 'follow-up@80', '-consumer@80']);
  });

  it("warns of what is slow, then cuts it and aborts each call's own signal", async () => {
    const app = await started([], { slowHookAfter: 40, drainTimeout: 100 });
    const signals: AbortSignal[] = [];
    void app.lifecycle.track((signal) => void signals.push(signal));
    void app.lifecycle.track(function upload(signal) {
      return signals.push(signal) && never();
    });
    void app.lifecycle.track(never());
    const open = ['upload', 'tracked work'].map((name) => ({ kind: 'work', name }));
    await pass(0);
    expect(app.inspect().open).toEqual(open);
    const report = await elapse(app.stop());
    expect(report).toMatchObject({
      exitCode: 124,
      durationMs: 100,
      cut: open,
      errors: [{ code: 'TIDEWELL_DRAIN_TIMEOUT' }],
    });
    expect(messages(report.errors)[0]).toMatch(
      /drain ran out of time after 100 ms and cut 2: upload, tracked work\. .*raise drainTimeout/,
    );
    expect(signals.map(({ reason }) => reason)).toEqual([undefined, report.errors[0]]);
    expect(app.events.filter(({ type }) => /^drain|^error/.test(type))).toEqual([
      { type: 'drain:slow', elapsedMs: 40, open },
      { type: 'error', source: 'The drain', error: report.errors[0], fatal: true },
      { type: 'drain:end', durationMs: 100, cut: open },
    ]);
    expect(app.inspect().timings).toEqual([
      { name: 'requests and tracked work', phase: 'drain', outcome: 'timeout', startMs: 0, durationMs: 100 },
    ]);
  });

  it('gives up once on work that something unknown keeps adding', async () => {
    const app = await started([closes('db'), node('api', ['db'], { onShutdown: () => clearInterval(timer) })], {
      drainTimeout: 100,
    });
    const timer = setInterval(() => void app.lifecycle.track(sleep(30)), 10);
    app.lifecycle.onShutdown(() => sleep(15));
    await pass(20);
    expect([(await elapse(app.stop())).errors.length, log]).toEqual([1, ['-db@135']]);
  });
});

describe('work that is tracked after the drain', () => {
  it("ends before its provider's next hook and dependencies, and holds up nothing else", async () => {
    const write = (text: string) => () => sleep(5).then(() => void app.lifecycle.track(takes(45, text)));
    const app = await started([
      closes('db'),
      provider('Audit', ['db'], { OnShutdown: write('first'), OnShutdown2: write('second') }),
      closes('cache'),
      node('sessions', ['cache'], { onShutdown: takes(10, '-sessions') }),
    ]);
    expect((await elapse(app.stop())).ok).toBe(true);
    expect(log).toEqual(['-sessions@10', '-cache@10', 'first@50', 'second@100', '-db@100']);
  });

  it.each([
    ['as it ends', (signal, save) => aborted(signal).then(save)],
    ['in a listener on its signal', (signal, save) => (signal.addEventListener('abort', save), aborted(signal))],
  ])('keeps the database open for a worker that tracks %s', async (_, run) => {
    const save = () => void app.lifecycle.track(takes(50, 'saved'));
    const app = await started([
      closes('db'),
      provider('Consumer', ['db'], { Background: ({ signal }) => run(signal, save) }),
    ]);
    await elapse(app.stop());
    expect(log).toEqual(['saved@50', '-db@50']);
  });

  it('holds every hook and worker if it belongs to no provider that is still up', async () => {
    const app = await started([
      provider('Tunnel', [], { Background: slow('tunnel', 0, 0) }),
      closes('db'),
      node('gate', ['db', 'Tunnel'], { onShutdown: () => sleep(20) }),
      node('timer', [], { onShutdown: () => void setTimeout(() => void app.lifecycle.track(takes(30, 'late')), 10) }),
    ]);
    const write = (text) => () => void app.lifecycle.track(takes(10, text));
    app.lifecycle.onShutdown(series(write('one'), write('two')));
    await elapse(app.stop());
    expect(log).toEqual(['+tunnel@0', 'one@10', 'two@20', 'late@60', '-db@60', '-tunnel@60']);
  });

  it('is cut so that the database still has a fifth of the time', async () => {
    const hang = () => void app.lifecycle.track(never, { name: 'export' });
    const app = await started([closes('db'), node('api', ['db'], { onShutdown: hang })], {
      shutdownTimeout: 1000,
      drainTimeout: 10,
    });
    const report = await elapse(app.stop());
    expect([log, report]).toMatchObject([['-db@800'], { exitCode: 124, durationMs: 800, cut: [{ name: 'export' }] }]);
    expect(messages(report.errors)[0]).toMatch(
      /tracked after the drain ran out of time after 800 ms.*export.*raise shutdownTimeout/,
    );
  });

  it('is cut once for all the hooks that wait for it', async () => {
    const app = await started([closes('a'), closes('b')], { shutdownTimeout: 1000 });
    app.lifecycle.onShutdown(() => void app.lifecycle.track(never));
    expect([(await elapse(app.stop())).errors.length, log]).toEqual([1, ['-a@800', '-b@800']]);
  });

  it('is waited for after the last hook, up to drainTimeout', async () => {
    const app = await started([], { drainTimeout: 100 });
    const handOver = () => void app.lifecycle.track(never, { name: 'second' });
    app.lifecycle.onShutdown(() => void app.lifecycle.track(sleep(10).then(handOver)));
    expect(await elapse(app.stop())).toMatchObject({ durationMs: 100, cut: [{ name: 'second' }] });
  });

  it('does not starve the later hooks when it comes from a worker that will not end', async () => {
    async function deaf() {
      while (app.state !== 'failed') await app.lifecycle.track(sleep(7));
    }
    const app = appOf(
      [
        node('db', [], { onShutdown: takes(20, '-db') }),
        node('cache', ['db'], { onShutdown: () => sleep(20) }),
        provider('Deaf', ['cache'], { Background: [deaf, { timeout: 500 }] }),
      ],
      { shutdownTimeout: 1000 },
    );
    await app.start();
    expect([(await elapse(app.stop())).durationMs, log]).toEqual([1000, ['-db@942']]);
  });

  it('is cut at once by terminate()', async () => {
    const app = await started([]);
    void app.lifecycle.track(never, { name: 'export' });
    const report = await elapse(app.terminate());
    expect([report.durationMs, messages(report.errors)]).toEqual([
      0,
      [
        'TIDEWELL_TERMINATED: The app was told to stop at once (terminate()).',
        'TIDEWELL_TERMINATED: The app was terminated, which cut 1: export.',
      ],
    ]);
  });
});

it('gives each tracked function and each task a signal of its own', async () => {
  const { lifecycle } = await started([]);
  const listen = (signal: AbortSignal) => (
    signal.addEventListener('abort', () => 0),
    getEventListeners(signal, 'abort').length
  );
  const tasks = Array.from(
    { length: 3 },
    () =>
      ({ signal }) =>
        listen(signal),
  );
  expect([await lifecycle.track(listen), await lifecycle.track(listen), await lifecycle.tasks(tasks)]).toEqual([
    1,
    1,
    [1, 1, 1],
  ]);
});
