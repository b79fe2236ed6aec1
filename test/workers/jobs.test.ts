import { type WorkerContext } from 'tidewell';
import { describe, expect, it, vi } from 'vitest';
import { aborted, appOf, boom, elapse, never, node, outcomes, sleep, started, throwing } from '../support/index.js';
import { FAST, idle, log, note, pass, provider, says, states, takes, useStory } from '../support/story.js';

useStory();
const job = (run: (context: WorkerContext) => unknown, options = {}) =>
  provider('Job', [], { Background: [run, { name: 'job', once: true, ...options }] });

it('succeeds by returning, which leaves the app running', async () => {
  const app = await started([job(takes(10, 'ran'))]);
  await pass(1000);
  expect([log, states(app), (await app.health.readiness()).status, (await app.stop('SIGTERM')).exitCode]).toEqual([
    ['ran@10'],
    ['job stopped'],
    'ok',
    0,
  ]);
  expect(app.eventsOf('warning')).toEqual([]);
});

it.each([
  [true, 'shutting_down'],
  [false, 'degraded'],
])('is not restarted when it fails, and makes the exit code 1, with critical: %s', async (critical, status) => {
  const app = await started([job(() => takes(10, 'ran')().then(throwing()), { critical })]);
  await pass(1000);
  expect([log, (await app.health.readiness()).status]).toEqual([['ran@10'], status]);
  expect(await app.stop()).toMatchObject({ exitCode: 1, errors: [{ cause: boom }] });
});

it('restarts if restart says so', async () => {
  const app = await started([
    job(({ attempt }) => note('ran') && attempt < 3 && throwing()(), { restart: 'on-failure', ...FAST }),
  ]);
  await pass(1000);
  expect([log, (await app.stop()).exitCode]).toEqual([['ran@0', 'ran@10', 'ran@20'], 0]);
});

it('is forgiven a failure once it has been run again by hand', async () => {
  const app = await started([job(({ attempt }) => attempt === 1 && throwing()(), { critical: false })]);
  await pass(0).then(() => app.supervisor.get('job').start());
  expect((await pass(0).then(() => app.stop())).exitCode).toBe(0);
});

it.each([
  ['returns on its signal', idle, {}, 143],
  [
    'returns on resumed()',
    async ({ resumed }) => {
      while (await resumed()) await sleep(7);
    },
    {},
    143,
  ],
  ['has a child that returns on its signal', ({ fork }) => fork('child', idle), {}, 143],
  ['will not end', never, {}, 143],
  ['waits to restart', throwing(), { restart: 'on-failure', backoff: { min: '1h' } }, 143],
  ['fails as it ends', ({ signal }) => aborted(signal).then(throwing()), {}, 1],
  ['fails in the drain delay', () => sleep(20).then(throwing()), { critical: false }, 1],
  ['ends in the drain delay', ({ signal }) => sleep(20).then(() => signal.aborted), {}, 0],
  ['never looks at its signal, and ends', () => sleep(500), {}, 0],
  ['has returned, and is cleaning up', ({ signal, defer }) => defer(() => sleep(500)) ?? signal, {}, 0],
  ['was never to begin', idle, { autoStart: false }, 0],
])('that %s gives SIGTERM its exit code', async (_, run, options, exitCode) => {
  const app = await started([job(run, options)], { drainDelay: 50 });
  await pass(10);
  expect((await elapse(app.stop('SIGTERM'))).exitCode).toBe(exitCode);
});

it.each([false, true])('is cut short if it throws the abort of the drain, in a child: %s', async (inChild) => {
  const wait = () => aborted(app.lifecycle.draining).then(() => app.lifecycle.draining.throwIfAborted());
  const app = appOf([job(({ fork }) => (inChild ? fork('child', wait) : wait()))]);
  await app.start();
  expect(await elapse(app.stop('signal/SIGINT'))).toMatchObject({
    ok: false,
    exitCode: 130,
    errors: [
      {
        code: 'TIDEWELL_INTERRUPTED',
        message: expect.stringContaining('(signal/SIGINT) came before the end of the job job.'),
      },
    ],
  });
});

it.each([
  [{ provide: 'db', useFactory: () => sleep(100) }, true, 143],
  [node('db', [], { onStart: () => sleep(100) }), true, 143],
  [node('db', [], { onStart: () => sleep(100) }), false, 0],
])('is cut short by a signal that interrupts the start, unless workers are off: %#', async (db, workers, exitCode) => {
  const app = appOf([db, provider('Job', ['db'], { Background: [says('ran'), { once: true }] })], { workers });
  app.start().catch(() => undefined);
  expect([(await elapse(sleep(10).then(() => app.stop('SIGTERM')))).exitCode, log]).toEqual([exitCode, []]);
});

it('is only named when something other than a signal cuts it short', async () => {
  const app = await started([job(idle), provider('Other', [], { Background: idle })]);
  expect([(await app.stop('deploy')).exitCode, app.eventsOf('warning')]).toEqual([
    0,
    [{ type: 'warning', message: 'The stop (deploy) came before the end of the job job.' }],
  ]);
});

it('is no failure when it is stopped by hand', async () => {
  const app = await started([job(idle)]);
  await app.supervisor.get('job').stop();
  expect((await app.stop('SIGTERM')).exitCode).toBe(0);
});

describe('the supervisor', () => {
  const run = async (app, name: string, work: () => unknown, options = {}) => {
    app.supervisor.add({ name, run: work, once: true, critical: false, ...options });
    await pass(0);
  };

  it('remembers the last 1,000 added workers that ended by themselves, and the failure of one that it forgot', async () => {
    const app = await started([job(() => 0)]);
    app.supervisor.group({ name: 'imports' });
    await run(app, 'failed', throwing(), { group: 'imports' });
    await run(app, 'again', vi.fn<any>(idle).mockReturnValueOnce(0), { once: false });
    await app.supervisor.get('again').start();
    await run(app, 'removed', () => 0);
    await app.supervisor.remove('removed');
    await run(app, 'removed', idle as any, { once: false });
    for (let count = 0; count < 1001; count++) await run(app, `import ${count}`, () => 0);
    const names = app.supervisor.list().map(({ name }) => name);
    expect([names.length, names.slice(0, 5)]).toEqual([1004, ['job', 'imports', 'again', 'removed', 'import 1']]);
    expect(app.inspect().workers[1].members).toEqual([]);
    await run(app, 'import 0', () => 0);
    await app.supervisor.remove('removed');
    const report = await app.stop();
    expect([report.exitCode, report.errors, outcomes(report)]).toMatchObject([
      1,
      [{ cause: boom }],
      ['again ok', 'job ok'],
    ]);
  });
});
