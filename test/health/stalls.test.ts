import { describe, expect, it } from 'vitest';
import {
  appOf,
  blockLoop,
  boom,
  elapse,
  gate,
  never,
  node,
  sleep,
  started,
  throwing,
  until,
  useFakeTime,
} from '../support/index.js';
import { provider } from '../support/story.js';

const warnings = (app) => app.eventsOf('warning').map(({ message }) => message);

async function withQueue(options = {}, appOptions = {}) {
  const app = await started([], { slowHookAfter: 20, ...appOptions });
  return { app, intake: app.lifecycle.intakes.add({ name: 'queue:mail', ...options }) };
}

describe('work that is stuck', () => {
  it('is named with a count, and again at growing intervals', async () => {
    const { app, intake } = await withQueue();
    for (let job = 0; job < 500; job++) void intake.run(never, { name: `job ${job}` });
    await until(() => warnings(app).length >= 3);
    expect(warnings(app)).toEqual(
      Array(3).fill(expect.stringMatching(/^job 0, and \d+ more, of queue:mail is still running after /)),
    );
  });

  it('is named if it is a tick', async () => {
    const app = await started([provider('Outbox', [], { Every: [never, 10, { timeout: 50 }] })], { slowHookAfter: 20 });
    expect(await until(() => warnings(app)[0])).toMatch(/^Outbox.every of schedule:Outbox.every is still running/);
  });

  it('is named if a worker has tracked it after an idle time', async () => {
    const app = await started([], { slowHookAfter: 20 });
    const item = gate();
    const run = () => sleep(100).then(() => app.lifecycle.track(item, { name: 'item 7' }));
    app.supervisor.add({ name: 'poll', run, once: true, timeout: 50 });
    expect(await until(() => warnings(app)[0])).toMatch(/^item 7 of worker:poll is still running/);
    item.open();
  });

  it('is not named once its like has been seen to take as long', async () => {
    const { app, intake } = await withQueue();
    await intake.run(() => sleep(500));
    const before = warnings(app).length;
    for (let job = 0; job < 2; job++) await intake.run(() => sleep(500));
    expect([before > 0, warnings(app).length]).toEqual([true, before]);
  });

  it('fails liveness past stalledAfter, also while it is held, but not while it is idle', async () => {
    const { app, intake } = await withQueue({ stalledAfter: 50 });
    const liveness = async () => (await sleep(80).then(() => app.health.liveness())).status;
    const stuck = gate();
    const seen = [await liveness()];
    void intake.run(() => stuck);
    seen.push(await liveness());
    void intake.pause();
    seen.push(await liveness());
    intake.resume();
    stuck.open();
    expect([...seen, await liveness()]).toEqual(['ok', 'error', 'error', 'ok']);
  });
});

it('does not blame a probe for a blocked event loop', async () => {
  const answer = () => sleep(1).then(() => sleep(1));
  const app = await started([node('db', [], { readiness: { run: answer, timeout: 200 } })]);
  const report = app.health.readiness();
  await Promise.resolve()
    .then(() => undefined)
    .then(() => blockLoop(400));
  expect((await report).status).toBe('ok');
  expect(app.eventsOf('probe')[0].durationMs).toBeGreaterThanOrEqual(400);
});

it('tells of the end of each tick and piece of work', async () => {
  const { app, intake } = await withQueue();
  await intake.run(() => 1, { name: 'one' });
  await intake.run(throwing(), { name: 'two' }).catch(() => undefined);
  intake.begin('three')();
  expect(app.eventsOf('work:end')).toMatchObject([
    { intake: 'queue:mail', name: 'one', ok: true, durationMs: expect.any(Number) },
    { name: 'two', ok: false, error: boom },
    { name: 'three', ok: true },
  ]);
});

it('tells of the end of each item that a worker tracks, and not of what an item or a tick tracks', async () => {
  const track = (name: string, work: () => unknown) => app.lifecycle.track(work, { name }).catch(() => undefined);
  const loop = async () => {
    await track('one', () => track('a part', () => 1));
    await track('two', throwing());
    await never();
  };
  const app = appOf([provider('Outbox', [], { Background: [loop], Every: [() => track('a step', () => 1), 10] })]);
  await app.start();
  await until(() => app.eventsOf('work:end').length >= 3);
  expect(app.eventsOf('work:end').slice(0, 3)).toMatchObject([
    { intake: 'worker:Outbox.background', name: 'one', ok: true },
    { intake: 'worker:Outbox.background', name: 'two', ok: false },
    { intake: 'schedule:Outbox.every', name: 'Outbox.every' },
  ]);
});

describe('on the clock', () => {
  useFakeTime();

  it('names a slow hook again at growing intervals', async () => {
    const app = appOf([node('db', [], { onStart: () => sleep(100_000) })]);
    await elapse(app.start());
    expect(app.eventsOf('hook:slow').map(({ elapsedMs }) => elapsedMs)).toEqual([5000, 20_000, 80_000]);
  });

  it('shows a critical worker that keeps failing as degraded', async () => {
    const app = await started([provider('Consumer', [], { Background: [throwing(), { maxRestarts: Infinity }] })]);
    const early = await app.health.readiness();
    await elapse(sleep(5000));
    expect([early.status, await app.health.readiness()]).toMatchObject([
      'ok',
      { status: 'degraded', error: { 'Consumer.background': {} } },
    ]);
  });
});

it.each(['queue:smtp', 'server:smtp'])('applies stalledAfter to an intake named %s', async (name) => {
  const app = await started([]);
  const intake = app.lifecycle.intakes.add({ name, closeOn: 'listeners', stalledAfter: 20 });
  void intake.run(never);
  await sleep(50);
  expect((await app.health.liveness()).status).toBe('error');
});
