import { describe, expect, it, onTestFinished } from 'vitest';
import { aborted, appOf, boom, elapse, never, sleep, started, throwing } from '../../support/index.js';
import { closes, log, note, pass, provider, takes, useStory } from '../../support/story.js';

useStory();

const warnings = (app) => app.eventsOf('warning').map(({ message }) => message);

describe("a worker's work", () => {
  async function working(work: (app) => unknown, options = {}) {
    const run = ({ signal }) => Promise.all([work(app), aborted(signal)]);
    const importer = provider('Importer', ['db'], { Background: [run, { timeout: 1000 }] });
    const app = appOf([closes('db'), importer], options);
    await app.start();
    return app;
  }

  it("outlasts the drain under the worker's deadline, while other work is cut", async () => {
    const app = await working((app) => app.lifecycle.track(takes(500, 'batch')), { drainTimeout: 100 });
    void app.lifecycle.track(never, { name: 'other' });
    const { cut } = await elapse(app.stop());
    expect([log, cut]).toEqual([['batch@500', '-db@500'], [{ kind: 'work', name: 'other' }]]);
  });

  it('counts as an item of its intake, but what that work tracks does not', async () => {
    const batch = (app) => app.lifecycle.track(() => sleep(10), { name: 'row' }).then(throwing());
    const app = await working((app) => app.lifecycle.track(() => batch(app), { name: 'batch' }).catch(Boolean));
    await pass(20);
    expect(app.eventsOf('work:end')).toMatchObject([{ name: 'batch', ok: false, error: boom }]);
  });

  it('does not make the worker count as a caller of the stop, once its run has returned', async () => {
    const app = await started([closes('db')]);
    app.supervisor.add({ name: 'job', once: true, run: () => void sleep(10).then(async () => await app.stop()) });
    void app.lifecycle.track(takes(8000, 'other'));
    await pass(9000);
    expect([log, (await app.stop()).dropped]).toEqual([['other@8000', '-db@8000'], undefined]);
  });
});

it.each([
  ['a function', () => Promise.reject(boom)],
  ['a promise', undefined],
])('logs the failure of %s that is tracked and not awaited, and leaves no rejection unhandled', async (_, task) => {
  const unhandled: unknown[] = [];
  const listener = (error) => unhandled.push(error);
  process.on('unhandledRejection', listener);
  onTestFinished(() => void process.off('unhandledRejection', listener));
  const app = await started([]);
  void app.lifecycle.track(task ?? Promise.reject(boom), { name: 'receipt' });
  await pass(10);
  expect([app.eventsOf('error'), unhandled]).toMatchObject([[{ source: 'receipt', error: boom }], []]);
});

it('has every later hook wait for work that a provider begins after its own stop', async () => {
  const leave = () => void sleep(10).then(() => app.lifecycle.track(takes(100, 'farewell')));
  const app = appOf([
    closes('db'),
    provider('Cache', ['db'], { OnShutdown: takes(50, '-cache') }),
    provider('Mailer', ['Cache'], { OnShutdown: leave }),
  ]);
  await app.start();
  await elapse(app.stop());
  expect(log).toEqual(['-cache@50', 'farewell@110', '-db@110']);
});

it('waits for the stragglers of a slow source only for streams.limit in all', async () => {
  const chain = ['a', 'b', 'c'].map((name, index, all) =>
    provider(name, all.slice(index + 1, index + 2), { OnShutdown: () => (note(`-${name}`), sleep(100)) }),
  );
  const app = await started(chain, { streams: { limit: 300 } });
  const intake = app.lifecycle.intakes.add({ name: 'feed' });
  await pass(0);
  void app.lifecycle.track(() => sleep(20));
  void sleep(10).then(() => intake.run(() => sleep(400), { name: 'first' }));
  void sleep(450).then(() => intake.run(() => sleep(400), { name: 'second' }));
  const { dropped } = await elapse(app.stop());
  expect([log, dropped]).toEqual([['-a@410', '-b@510', '-c@610'], ['second']]);
});

it('warns of the messages that a stop finds waiting in a held intake', async () => {
  const app = await started([]);
  const intake = app.lifecycle.intakes.add({ name: 'orders' });
  await intake.pause();
  void intake.run(never, { name: 'order 7' });
  await elapse(app.stop());
  expect(warnings(app)).toEqual([
    'order 7 was waiting for its intake to open, and was never begun. Its caller has been told.',
  ]);
});

it('leaves it to the drain to name a close that is slow', async () => {
  const app = await started([]);
  app.lifecycle.intakes.add({ name: 'orders', close: () => sleep(6000) });
  await elapse(app.stop());
  expect([warnings(app), app.eventsOf('drain:slow')]).toMatchObject([[], [{ open: [{ name: 'orders.close' }] }]]);
});

it('lists no intake as open work while nothing is running', async () => {
  const app = await started([]);
  app.lifecycle.intakes.add({ name: 'orders', open() {}, close() {} });
  await pass(0);
  expect(app.inspect().open).toEqual([]);
});

it('has a caller from outside wait for a message that was already waiting in pause()', async () => {
  const intake = (await started([])).lifecycle.intakes.add({ name: 'orders' });
  await pass(0);
  void intake.run(takes(50, 'slow'));
  void intake.run(() => intake.pause().then(takes(100, 'asker')));
  void sleep(10).then(() => intake.pause().then(() => note('operator')));
  await pass(200);
  expect(log).toEqual(['slow@50', 'asker@150', 'operator@150']);
});
