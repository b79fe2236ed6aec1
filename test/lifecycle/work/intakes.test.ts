import type { IntakeOptions } from 'tidewell';
import { ControlModule } from 'tidewell/control';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { warnings } from '../../holds/support.js';
import {
  aborted,
  appOf,
  boom,
  elapse,
  errorOf,
  never,
  node,
  outcomes,
  sleep,
  started,
  throwing,
} from '../../support/index.js';
import { closes, idle, log, note, pass, provider, takes, useStory } from '../../support/story.js';

useStory();

/** An app with a database, and an intake that notes each call of its source. */
function shop(source: Partial<IntakeOptions> = {}, options = {}, providers: any[] = []) {
  const app = appOf([closes('db'), ...providers], options);
  const calls = { open: () => note('open'), close: () => note('close'), abort: () => note('abort') };
  const intake = app.lifecycle.intakes.add({ name: 'orders', ...calls, ...source });
  return { app, intake };
}

async function running(...args: Parameters<typeof shop>) {
  const made = shop(...args);
  await made.app.start();
  log.length = 0;
  return made;
}

describe('an intake', () => {
  it('opens after every start hook, and before the ready hooks', async () => {
    const { app } = shop({ open: takes(10, 'open') }, {}, [
      provider('Slow', [], { OnStart: takes(50, 'started'), OnReady: () => note('ready') }),
    ]);
    await elapse(app.start());
    expect(log).toEqual(['started@50', 'open@60', 'ready@60']);
  });

  it.each([
    ['drain', 'close@0'],
    ['listeners', 'close@100'],
  ] as const)('with closeOn %s, closes in its turn, and its work ends before the hooks', async (closeOn, closed) => {
    const { app, intake } = await running({ closeOn }, { drainDelay: 100 });
    const job = intake.run(() => takes(150, 'job')().then(() => 7));
    const end = intake.begin('a batch');
    setTimeout(end, 170);
    expect([(await elapse(app.stop())).ok, await job, log]).toEqual([true, 7, [closed, 'job@150', '-db@170']]);
  });

  it('shows its state and its work, also in the snapshot', async () => {
    const { app, intake } = shop({ close: () => sleep(10) });
    const idle = {
      name: 'orders',
      state: 'idle',
      heldBy: [],
      running: 0,
      oldestMs: null,
      lastFinishedAt: null,
      failuresInARow: 0,
    };
    expect([app.inspect().intakes, app.lifecycle.intakes.list()]).toEqual([[idle], [intake]]);
    await app.start();
    void intake.run(() => sleep(50));
    await pass(10);
    void intake.run(() => sleep(5));
    await pass(5);
    void intake.run(() => sleep(1));
    const busy = { ...idle, state: 'open', running: 2, oldestMs: 15, lastFinishedAt: Date.now() };
    expect(app.inspect().intakes).toEqual([busy]);
    expect(app.lifecycle.intakes.get('orders')).toMatchObject(busy);
    void app.stop();
    await pass(20);
    expect(intake.state).toBe('closing');
    await pass(15);
    expect(intake).toMatchObject({ state: 'closed', running: 0, oldestMs: null });
  });

  it('gives a rejection to the caller alone', async () => {
    const { app, intake } = await running();
    await expect(intake.run(throwing())).rejects.toBe(boom);
    expect([intake.running, app.eventsOf('error'), (await app.stop()).ok]).toEqual([0, [], true]);
  });

  it('holds work that comes before the opening, but not what its open() waits for', async () => {
    const { app, intake } = shop({ open: () => intake.run(takes(5, 'first')) }, {}, [
      node('slow', [], { onStart: () => sleep(50) }),
    ]);
    void intake.run(() => note('early'));
    await elapse(app.start());
    expect(log).toEqual(['early@50', 'first@55']);
  });

  it('never begins held work if the start fails, and does not close what it never opened', async () => {
    const { app, intake } = shop({}, {}, [node('broken', [], { onStart: throwing() })]);
    const refused = intake.run(() => note('begun'), { name: 'order 1' }).catch((error) => error.message);
    await app.start().catch(() => undefined);
    expect([await refused, log]).toEqual([
      expect.stringMatching(/^TIDEWELL_WRONG_STATE: order 1 was not begun/),
      ['-db@0'],
    ]);
  });

  it('with no open, is closed in a rollback too', async () => {
    const { app } = shop({ open: undefined }, {}, [node('broken', [], { onStart: throwing() })]);
    await app.start().catch(() => undefined);
    expect(log).toEqual(['close@0', '-db@0']);
  });

  it('opens at once in a running app', async () => {
    const app = await started([]);
    const intake = app.lifecycle.intakes.add({
      name: 'late',
      open: () => note(intake.name),
      close: () => note('close'),
    });
    await pass(10);
    await app.stop();
    expect(log).toEqual(['late@0', 'close@10']);
  });

  it('cuts and names work that outlasts the drain, and aborts its signal and its source', async () => {
    const { app, intake } = await running({ close: () => sleep(1e6) }, { drainTimeout: 100 });
    const job = intake.run(({ signal }) => aborted(signal).then(() => signal.reason), { name: 'order 42' });
    intake.begin();
    const report = await elapse(app.stop());
    expect(report).toMatchObject({ exitCode: 124, cut: [{ name: 'order 42' }, { name: 'work of orders' }] });
    expect([await job, log]).toEqual([report.errors[0], ['abort@100', '-db@100']]);
  });

  it.each([
    [takes(50, 'handed back'), ['handed back@150', '-db@150']],
    [never, ['-db@1100']],
  ])('has a second for its abort, before the hooks', async (abort, story) => {
    const { app, intake } = await running({ abort, close: () => undefined }, { drainTimeout: 100 });
    void intake.run(never);
    await elapse(app.stop());
    expect(log).toEqual(story);
  });

  it("is not aborted for another's work", async () => {
    const { app } = await running({}, { drainTimeout: 100 });
    void app.lifecycle.track(never);
    await elapse(app.stop());
    expect(log).toEqual(['close@0', '-db@100']);
  });

  it('refuses work once the app has stopped', async () => {
    const { app, intake } = await running();
    await app.stop();
    void intake.run(() => 1);
    await expect(intake.run(() => 1)).rejects.toMatchObject({ code: 'TIDEWELL_WRONG_STATE' });
  });
});

describe('an open that', () => {
  it('throws fails the start under its name, and is not closed', async () => {
    const { app } = shop({ open: throwing() });
    await expect(app.start()).rejects.toMatchObject({
      cause: boom,
      message: expect.stringContaining('orders.open failed'),
    });
    expect(log).toEqual(['-db@0']);
  });

  it('hangs is named while it does and by startTimeout, and is closed if it ends after all', async () => {
    const { app } = shop({ open: takes(150, 'open') }, { slowHookAfter: 50, startTimeout: 100 });
    await expect(elapse(app.start())).rejects.toThrow('It was waiting for orders.open.');
    expect(app.eventsOf('warning')).toMatchObject([{ message: 'orders.open is still running after 50 ms' }]);
    expect(log).toEqual(['open@150', 'close@150', '-db@150']);
  });

  it('throws in a running app degrades readiness, and is tried again at growing intervals', async () => {
    const app = await started([]);
    const open = () => (note('open') < 3 ? throwing()() : undefined);
    const intake = app.lifecycle.intakes.add({ name: 'late', open, close: () => undefined });
    await pass(1500);
    expect([intake.state, (await app.health.readiness()).error]).toEqual(['idle', { late: { status: 'down' } }]);
    await pass(1500);
    expect([intake.state, (await app.health.readiness()).status]).toEqual(['open', 'ok']);
    expect([log, app.eventsOf('error').map(({ source }) => source)]).toEqual([
      ['open@0', 'open@1000', 'open@3000'],
      ['late.open', 'late.open'],
    ]);
  });
});

describe('in a running app', () => {
  const readiness = async (app) => (await app.health.readiness()).status;

  it('an open that hangs is named at growing intervals', async () => {
    const app = await started([]);
    app.lifecycle.intakes.add({ name: 'late', open: takes(30_000, 'open'), close: () => undefined });
    await pass(200_000);
    expect(warnings(app)).toEqual(['late.open is still running after 5 s', 'late.open is still running after 20 s']);
  });

  it('an open that hangs degrades readiness until it ends', async () => {
    const app = await started([]);
    app.lifecycle.intakes.add({ name: 'late', open: takes(10_000, 'open'), close: () => undefined });
    const seen: string[] = [];
    for (const ms of [4000, 2000, 5000]) seen.push(await pass(ms).then(() => readiness(app)));
    expect(seen).toEqual(['ok', 'degraded', 'ok']);
  });

  it('a close that outlasts its hold leaves the intake idle, and readiness degraded', async () => {
    const { app, intake } = await running({ close: () => sleep(10_000) });
    const seen: string[][] = [];
    const look = async () => seen.push([intake.state, await readiness(app)]);
    void intake.pause();
    await pass(6000).then(look);
    intake.resume();
    await look();
    await pass(5000).then(look);
    expect(seen).toEqual([
      ['held', 'ok'],
      ['idle', 'degraded'],
      ['open', 'ok'],
    ]);
    await elapse(app.stop());
  });

  it('a close that awaits the work that a hold keeps back is not called slow', async () => {
    const lastPoll = () => sleep(10).then(() => intake.run(() => note('job')));
    const { app, intake } = await running({ close: vi.fn().mockImplementationOnce(lastPoll) });
    void intake.pause();
    await pass(60_000);
    intake.resume();
    await pass(1);
    expect([warnings(app), log, intake.state]).toEqual([[], ['job@60000', 'open@60000'], 'open']);
  });
});

describe('a close that', () => {
  it('throws fails the stop, and its running work still finishes', async () => {
    const { app, intake } = await running({ close: throwing() });
    void intake.run(takes(50, 'job'));
    const report = await elapse(app.stop());
    expect([report.exitCode, report.errors, outcomes(report)[0], log]).toEqual([
      1,
      [boom],
      'orders.close failed',
      ['job@50', '-db@50'],
    ]);
  });

  it('throws what ignoreError expects is no failure', async () => {
    const { app } = await running({ close: throwing() }, { ignoreError: (error) => error === boom });
    expect((await app.stop()).ok).toBe(true);
  });

  it('hangs is named and cut, and its running work still finishes', async () => {
    const { app, intake } = await running({ close: never }, { drainTimeout: 100 });
    void intake.run(takes(50, 'job'));
    expect(await elapse(app.stop())).toMatchObject({ exitCode: 124, cut: [{ name: 'orders.close' }] });
    expect(log).toEqual(['job@50', 'abort@100', '-db@100']);
  });
});

describe('pause()', () => {
  it('closes the source, resolves when the work has ended, and holds what still comes until resume()', async () => {
    const { app, intake } = await running({ close: takes(10, 'close') });
    void intake.run(takes(30, 'first'));
    const paused = intake.pause().then(() => note('paused'));
    void intake.run(() => note('second'));
    await elapse(paused);
    expect([intake.state, intake.heldBy, (await app.health.readiness()).status]).toEqual(['held', ['pause()'], 'ok']);
    intake.resume();
    await pass(0);
    expect(log).toEqual(['close@10', 'first@30', 'paused@30', 'open@30', 'second@30']);
  });

  it('never lets open and close overlap, and makes no call that is out of date', async () => {
    const slowly = (name: string) => () => (note(`+${name}`), takes(10, `-${name}`)());
    const { app, intake } = await running({ open: () => undefined, close: slowly('close') });
    for (let round = 0; round < 3; round++) {
      void intake.pause();
      intake.resume();
    }
    void intake.pause();
    await elapse(app.stop());
    expect(log).toEqual(['+close@0', '-close@10', '-db@10']);
  });

  it("uses the source's own pause and resume, and a stop closes what is paused", async () => {
    const { app, intake } = await running({ pause: () => note('pause'), resume: () => note('resume') });
    await intake.pause();
    intake.resume();
    await intake.pause();
    await app.stop();
    expect(log).toEqual(['pause@0', 'resume@0', 'pause@0', 'close@0', '-db@0']);
  });

  it('finishes at a stop what the source had taken as it was being paused, and refuses what it brought later', async () => {
    const { app, intake } = await running({ close: () => sleep(10) });
    void intake.pause();
    void intake.run(takes(5, 'in flight'));
    await pass(20);
    void intake.run(() => note('later'), { name: 'later' });
    expect([(await elapse(app.stop())).dropped, log]).toEqual([['later'], ['in flight@25', '-db@25']]);
  });

  it('can be awaited by its own work, whose hand-overs are not held', async () => {
    const { intake } = await running({ close: never });
    await intake.run(async () => {
      await intake.pause();
      await intake.run(() => note('handed over'));
    });
    expect(log).toEqual(['handed over@0']);
  });
});

describe('work that comes after the close', () => {
  it('is finished before the hooks', async () => {
    const { app, intake } = await running();
    void intake.run(takes(20, 'first'));
    setTimeout(() => void intake.run(takes(50, 'prefetched')), 10);
    expect([(await elapse(app.stop())).ok, log]).toEqual([true, ['close@0', 'first@20', 'prefetched@60', '-db@60']]);
  });

  it('does not hold the drain open, and ends before the database if a hook ends its source', async () => {
    const feed = node('feed', ['db'], { onShutdown: () => (note(`-feed`), clearInterval(timer)) });
    const { app, intake } = await running({}, {}, [feed]);
    let open = 0;
    const timer = setInterval(() => void intake.run(() => (open++, sleep(95).then(() => open--))), 10);
    await pass(100);
    const report = await elapse(app.stop());
    expect([report.ok, report.dropped, open, log]).toEqual([true, undefined, 0, ['close@100', '-feed@700', '-db@795']]);
  });

  it('is finished before the database however long it takes, once a hook has ended its source', async () => {
    const feed = node('feed', ['db'], { onShutdown: () => clearInterval(timer) });
    const { app, intake } = await running({}, {}, [feed]);
    const timer = setInterval(() => void intake.run(() => sleep(6000)), 200);
    await pass(200);
    expect([(await elapse(app.stop())).dropped, log.at(-1), intake.lastFinishedAt]).toEqual([
      undefined,
      '-db@12800',
      Date.now(),
    ]);
  });

  it('is named if the database closes beside the hook that ends its source', async () => {
    const feed = node('feed', [], { onShutdown: () => clearInterval(timer) });
    const { app, intake } = await running({}, {}, [feed]);
    const timer = setInterval(() => void intake.run(() => sleep(150), { name: 'price' }), 100);
    await pass(100);
    expect((await elapse(app.stop())).dropped).toEqual(['price', 'price']);
  });

  it('from a source that nothing ends is named, and the stop is not logged as clean', async () => {
    const lines: string[] = [];
    const write = (_, line: string) => lines.push(line);
    const { app, intake } = await running({}, { logger: { info: write, warn: write, error: write } });
    setInterval(() => void intake.run(() => sleep(25), { name: 'price' }), 10);
    await pass(100);
    expect(await elapse(app.stop())).toMatchObject({ exitCode: 0, durationMs: 540 });
    expect(lines.slice(-2)).toEqual([
      expect.stringMatching(/^price \(x3\) began after its intake had closed/),
      'Stopped in 540 ms, exit code 0. Left unfinished: price (x3)',
    ]);
  });
});

describe('add() refuses', () => {
  it.each([
    [{}, 'TIDEWELL_BAD_OPTION', '"name"'],
    [{ name: 'a', closeOn: 'later' }, 'TIDEWELL_BAD_OPTION', "'drain', 'listeners'"],
    [{ name: 'a', open: never }, 'TIDEWELL_BAD_OPTION', '"close" of a, which has "open"'],
    [{ name: 'a', pause: never }, 'TIDEWELL_BAD_OPTION', '"resume" of a'],
    [{ name: 'a', resume: never }, 'TIDEWELL_BAD_OPTION', '"pause" of a'],
    [{ name: 'a', provider: 'nobody' }, 'TIDEWELL_MISSING_PROVIDER', 'The intake a has no provider nobody'],
    [{ name: 'a', closeOn: 'listeners', lease: 'x' }, 'TIDEWELL_BAD_OPTION', '"closeOn" of a, which is to be held'],
    [{ name: 'a', closeOn: 'listeners', pauseWhileDown: true }, 'TIDEWELL_BAD_OPTION', 'what listens cannot be held'],
    [{ name: 'a', opens: never }, 'TIDEWELL_BAD_OPTION', 'lifecycle.intakes.add()'],
    [{ name: 'orders' }, 'TIDEWELL_DUPLICATE_NAME', 'already an intake named orders'],
  ])('%o', (options: any, code, text) => {
    const { intakes } = shop().app.lifecycle;
    expect(errorOf(() => intakes.add(options))).toMatchObject({ code, message: expect.stringContaining(text) });
    expect(intakes.list()).toHaveLength(1);
  });

  it('an intake during a stop, but not from a start hook that was interrupted, whose intake never opens', async () => {
    const add = (app) =>
      app.lifecycle.intakes.add({ name: 'late', open: () => note('late'), close: () => note('late') });
    const { app } = await running();
    void app.stop();
    expect(errorOf(() => add(app)).message).toMatch(/^TIDEWELL_WRONG_STATE: The intake late cannot be added/);
    const interrupted = appOf([node('slow', [], { onStart: () => (void interrupted.stop(), add(interrupted)) })]);
    await expect(interrupted.start()).rejects.toMatchObject({ code: 'TIDEWELL_START_ABORTED' });
    expect([interrupted.inspect().intakes, log]).toMatchObject([[{ state: 'closed' }], ['close@0', '-db@0']]);
  });
});

it.each([
  [(intake) => intake.run(5), 'What was given to intake.run()'],
  [(intake) => intake.run(never, { names: 'a' }), 'intake.run()'],
  [(intake) => intake.begin(5), 'The name given to intake.begin()'],
])('an intake refuses the call %s', async (call, place) => {
  const { intake } = await running();
  expect(errorOf(() => call(intake))).toMatchObject({
    code: 'TIDEWELL_BAD_OPTION',
    message: expect.stringContaining(place),
  });
});

describe('an intake that closes with the listeners', () => {
  it('cannot be paused, and is not held by suspend()', async () => {
    const { app, intake } = await running({ closeOn: 'listeners' });
    await expect(intake.pause()).rejects.toThrow(/^TIDEWELL_WRONG_STATE: orders cannot be held/);
    await app.suspend();
    expect([intake.state, log]).toEqual(['open', []]);
  });

  it.each([
    ['listeners', 5000],
    ['drain', 0],
  ] as const)("decides whether Kubernetes' delay is served: with closeOn %s it is %d", async (closeOn, durationMs) => {
    vi.stubEnv('KUBERNETES_SERVICE_HOST', 'api');
    onTestFinished(() => void vi.unstubAllEnvs());
    const { app } = await running({ closeOn }, { drainDelay: undefined });
    expect(await elapse(app.stop('SIGTERM'))).toMatchObject({ durationMs });
  });
});

describe("the end of an intake's work", () => {
  it('is told once, with its time and its outcome', async () => {
    const { app, intake } = await running();
    await pass(100);
    const end = intake.begin('a batch');
    await pass(30);
    expect(intake.oldestMs).toBe(30);
    end();
    end();
    await intake.run(throwing(), { name: 'bad' }).catch(() => undefined);
    expect(app.eventsOf('work:end')).toEqual([
      { type: 'work:end', intake: 'orders', name: 'a batch', ok: true, durationMs: 30 },
      { type: 'work:end', intake: 'orders', name: 'bad', ok: false, durationMs: 0, error: boom },
    ]);
  });

  it('counts the failures since the last success', async () => {
    const { intake } = await running();
    const counts: number[] = [];
    for (const work of [throwing(), throwing(), () => 1])
      counts.push(
        await intake
          .run<unknown>(work)
          .catch(() => 0)
          .then(() => intake.failuresInARow),
      );
    expect([counts, intake.fencingToken]).toEqual([[1, 2, 0], undefined]);
  });
});

describe('a hold', () => {
  const told = (app) =>
    app.eventsOf('hold').map(({ held, reason, heldBy }) => `${held ? '-' : '+'} ${reason} [${heldBy}]`);

  it('is told once, with the others that stand, and not during a stop', async () => {
    const { app, intake } = await running();
    await intake.pause();
    await intake.pause();
    await app.suspend();
    await app.resume();
    void app.stop();
    intake.resume();
    expect(told(app)).toEqual([
      '- pause() was called [pause()]',
      '- the app is suspended [pause(),suspend()]',
      '+ the app has resumed [pause()]',
    ]);
  });

  it('of a suspended app is on an intake that is added then', async () => {
    const app = await started([]);
    await app.suspend();
    const late = app.lifecycle.intakes.add({ name: 'late', open: () => note('open'), close: () => note('close') });
    await pass(10);
    expect(late.heldBy).toEqual(['suspend()']);
    await app.resume();
    expect(log).toEqual(['open@10']);
  });

  it("of suspend() fails with the intake's name if its work does not end", async () => {
    const { app, intake } = await running({}, { drainTimeout: 100 });
    void intake.run(never);
    expect((await elapse(app.suspend())).errors).toMatchObject([
      { message: expect.stringMatching(/^TIDEWELL_TIMEOUT: The work of orders did not end within 100 ms/) },
    ]);
  });

  it("of suspend() gives a tick the worker's time, not the drain's", async () => {
    const app = await started([provider('Reports', [], { Every: [() => sleep(500), 10] })], { drainTimeout: 100 });
    await pass(10);
    expect((await elapse(app.suspend())).ok).toBe(true);
  });

  it('can be awaited by a tick of the same schedule', async () => {
    const tick = () =>
      app.lifecycle.intakes
        .get('schedule:Reports.every')
        .pause()
        .then(() => note('paused'));
    const app = await started([provider('Reports', [], { Every: [tick, 10] })]);
    await pass(100);
    expect(log).toEqual(['paused@10']);
  });

  it('resolves once the source has paused, also if work has waited and run before', async () => {
    const { intake } = await running({ close: takes(50, 'close') });
    await elapse(intake.pause());
    const waited = intake.run(() => 1);
    intake.resume();
    await waited;
    await elapse(intake.pause());
    note('paused');
    expect(log).toEqual(['close@50', 'open@50', 'close@100', 'paused@100']);
  });

  it('that comes back at once keeps waiting work waiting', async () => {
    const { intake } = await running({ open: undefined, close: undefined });
    await intake.pause();
    void intake.run(() => note('job'));
    intake.resume();
    void intake.pause();
    await pass(10);
    intake.resume();
    await pass(0);
    expect(log).toEqual(['job@10']);
  });

  it('leaves the work that it kept back in the report of a stop', async () => {
    const { app, intake } = await running();
    await intake.pause();
    const refused = intake.run(never, { name: 'order 1' }).catch((error) => error.message);
    expect([(await elapse(app.stop())).dropped, await refused]).toEqual([
      ['order 1'],
      expect.stringContaining('Have its source deliver it again'),
    ]);
  });
});

it('warns once of work that comes after the app has stopped', async () => {
  const { app, intake } = await running();
  await elapse(app.stop());
  for (const name of ['order 1', 'order 2']) await intake.run(never, { name }).catch(() => undefined);
  expect(app.eventsOf('warning')).toMatchObject([
    { message: 'order 1 came after the app had stopped, and was refused. Have orders.close wait for its last poll' },
  ]);
});

it("logs the failure of an intake's abort, and reports a close that hangs as work", async () => {
  const { app } = await running({ close: never, abort: throwing() }, { drainTimeout: 100 });
  expect((await elapse(app.stop())).cut).toEqual([{ kind: 'work', name: 'orders.close' }]);
  expect(app.eventsOf('error')).toContainEqual(expect.objectContaining({ source: 'orders.abort', error: boom }));
});

it('does not take a pause that throws for a source that cannot be opened', async () => {
  const { app, intake } = await running({ pause: throwing(), resume: () => note('resume') });
  await intake.pause();
  const { status } = await app.health.readiness();
  intake.resume();
  expect([status, log]).toEqual(['ok', ['resume@0']]);
});

it('shows why an intake could not be opened, with exposeErrors', async () => {
  const app = await started([], { health: { exposeErrors: true } });
  app.lifecycle.intakes.add({ name: 'late', open: throwing(), close: never });
  await pass(0);
  expect((await app.health.readiness()).error).toEqual({ late: { status: 'down', message: 'boom' } });
});

it('get() lists the names when it has no such intake', () => {
  expect(errorOf(() => shop().app.lifecycle.intakes.get('order')).message).toMatch(
    /^TIDEWELL_UNKNOWN_NAME.*intake.*There are: orders/,
  );
});

it('lists workers, schedules and event sources, with their running work', async () => {
  const source = {
    name: 'bus',
    open: async function* ({ signal }) {
      yield { topic: 'go' };
      await aborted(signal);
    },
  };
  const poll = ({ signal }) => app.lifecycle.track(aborted(signal));
  const app = appOf({
    imports: [ControlModule.forRoot({ sources: [source as any], routes: { go: () => sleep(50) } })],
    providers: [provider('Outbox', [], { Background: [poll, { stopOn: 'drain' }], Every: [() => sleep(50), 10] })],
  });
  const shown = () => app.inspect().intakes.map(({ name, state, running }) => `${name} ${state} ${running}`);
  await app.start();
  app.supervisor.add({ name: 'gone', run: idle });
  await app.supervisor.remove('gone');
  await pass(20);
  expect(shown()).toEqual(['worker:Outbox.background open 1', 'schedule:Outbox.every open 1', 'source:bus open 1']);
  await elapse(app.stop());
  expect(shown()).toEqual([
    'worker:Outbox.background closed 0',
    'schedule:Outbox.every closed 0',
    'source:bus closed 0',
  ]);
});
