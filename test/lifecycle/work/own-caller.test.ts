import { describe, expect, it } from 'vitest';
import { appOf, elapse, never, sleep, started } from '../../support/index.js';
import { closes, log, note, pass, provider, takes, useStory } from '../../support/story.js';

useStory();

describe('a stop does not wait for its own caller', () => {
  const callers = {
    "an intake's work": (app, stop) => app.lifecycle.intakes.add({ name: 'jobs', close: never }).run(stop),
    'tracked work': (app, stop) => app.lifecycle.track(stop),
    'work within work': (app, stop) => app.lifecycle.track(() => app.scopes.run(stop)),
    'a worker': (app, stop) => app.supervisor.add({ name: 'job', run: stop, once: true }),
    "a worker's piece of an intake": (app, stop) => {
      const intake = app.lifecycle.intakes.add({ name: 'jobs' });
      app.supervisor.add({ name: 'job', run: () => intake.run(stop) });
    },
    "a worker's tracked work": (app, stop) => app.supervisor.add({ name: 'job', run: () => app.lifecycle.track(stop) }),
  };

  it.each(Object.entries(callers))('%s', async (_, begin) => {
    const app = await started([closes('db')]);
    void app.lifecycle.track(takes(30, 'other'));
    begin(app, async () => {
      await sleep(10);
      note(`exit ${(await app.stop()).exitCode}`);
    });
    await pass(100);
    expect(log).toEqual(['other@30', '-db@30', 'exit 0@30']);
  });

  it('a tick, which is the last of its schedule', async () => {
    const tick = async () => note(`exit ${(await app.stop().finally(() => undefined)).exitCode}`);
    const app = appOf([provider('Sweeper', [], { Every: [tick, 10] })]);
    await app.start();
    await pass(100);
    expect(log).toEqual(['exit 0@10']);
  });

  it('one that joins a stop that is under way', async () => {
    const app = await started([closes('db')]);
    void app.lifecycle.track(() => sleep(10).then(() => app.stop()));
    expect([(await elapse(app.stop())).ok, log]).toEqual([true, ['-db@10']]);
  });
});

it.each([
  ['leaves its promise', (stopped) => stopped],
  ['only adds callbacks', (stopped) => stopped.then(Boolean, Boolean).catch(Boolean).finally(Boolean)],
])('a stop waits for a caller that %s, and goes on', async (_, use) => {
  const app = await started([closes('db')]);
  void app.lifecycle.track(async () => {
    void use(app.stop());
    await takes(30, 'job')();
  });
  await pass(100);
  expect(log).toEqual(['job@30', '-db@30']);
});

describe('a caller that may or may not be awaiting the stop', () => {
  const retire = async (app) => void (await app.stop());

  const works = {
    "an intake's work": (app, work) => app.lifecycle.intakes.add({ name: 'jobs' }).run(work),
    'tracked work': (app, work) => app.lifecycle.track(work),
  };

  it.each(Object.entries(works))('is waited for if only its helper awaits: %s', async (_, begin) => {
    const app = await started([closes('db')]);
    void begin(app, async () => {
      void retire(app);
      await takes(4000, 'job')();
    });
    await pass(10_000);
    expect([log, app.eventsOf('warning')]).toEqual([['job@4000', '-db@4000'], []]);
  });

  it('is waited for if only the work that it began awaits', async () => {
    const app = await started([closes('db')]);
    void app.lifecycle.track(async () => {
      void app.lifecycle.track(() => app.stop());
      await takes(300, 'job')();
    });
    await pass(1000);
    expect(log).toEqual(['job@300', '-db@300']);
  });

  it('is waited for if it is a worker, and only its helper awaits', async () => {
    const run = async () => {
      void retire(app);
      await takes(300, 'job')();
    };
    const app = appOf([closes('db'), provider('Importer', ['db'], { Background: () => sleep(10).then(run) })]);
    await app.start();
    await pass(1000);
    expect(log).toEqual(['job@310', '-db@310']);
  });

  it('is skipped at once if it awaits the helper', async () => {
    const app = await started([closes('db')]);
    void app.lifecycle.track(async () => {
      await retire(app);
      note('job');
    });
    await pass(0);
    expect([log, (await app.stop()).dropped]).toEqual([['-db@0', 'job@0'], undefined]);
  });

  it('is skipped at once if it passes on the resolve of its own promise', async () => {
    const app = await started([closes('db')]);
    void app.lifecycle.track(() => new Promise((resolve) => void app.stop().then(resolve)));
    await pass(0);
    expect(log).toEqual(['-db@0']);
  });

  it('is skipped at once if it is a child that its worker awaits', async () => {
    const app = await started([closes('db')]);
    app.supervisor.add({ name: 'job', run: ({ fork }) => fork('child', () => sleep(10).then(() => retire(app))) });
    await pass(10);
    expect([log, (await app.stop()).dropped]).toEqual([['-db@10'], undefined]);
  });

  it.each([
    [{}, 5000],
    [{ drainTimeout: 2000 }, 1000],
    [{ hookTimeout: 600 }, 300],
  ])('with %j is skipped after %i ms, and is named as unfinished', async (options, grace) => {
    const app = await started([closes('db')], options);
    // The callback hides from the engine that the job is waiting.
    const job = () => new Promise((resolve) => void retire(app).then(() => resolve(note('job'))));
    void app.lifecycle.intakes.add({ name: 'jobs', close: never }).run(job, { name: 'export' });
    await pass(10_000);
    expect(log).toEqual([`-db@${grace}`, `job@${grace}`]);
    expect(await app.stop()).toMatchObject({ ok: true, dropped: ['export'] });
    expect(app.eventsOf('warning').map(({ message }) => message)).toEqual([
      'The stop went on without export, which seemed to be awaiting the stop and may still have been working. ' +
        'To begin a stop from work that goes on, call lifecycle.shutdown().',
    ]);
  });

  it.each([
    ['two callbacks, as RxJS and __awaiter use', (app) => new Promise((done) => app.stop().then(() => done(1), done))],
    ['Promise.all, beside other work', (app) => Promise.all([app.stop(), sleep(6000)])],
  ])('gets its grace period if it waits through %s', async (_, job) => {
    const app = await started([closes('db')]);
    void app.lifecycle.track(() => job(app), { name: 'export' });
    await pass(30_000);
    expect([log, await app.stop()]).toMatchObject([['-db@5000'], { ok: true, dropped: ['export'] }]);
  });

  it.each([
    ['then', (stopped) => stopped.then(() => undefined)],
    ['catch', (stopped) => stopped.catch(() => undefined)],
    ['finally', (stopped) => stopped.finally(() => undefined)],
  ])('has the whole drain if it only adds one callback with %s', async (_, use) => {
    const app = await started([closes('db')]);
    void app.lifecycle.track(() => (void use(app.stop()), takes(15_000, 'job')()));
    await pass(30_000);
    expect(log).toEqual(['job@15000', '-db@15000']);
  });

  it('is no loss if it ends during the drain, after it was skipped', async () => {
    const app = await started([closes('db')]);
    void app.lifecycle.track(takes(7000, 'other'));
    void app.lifecycle.track(() => (void retire(app), takes(6000, 'job')()));
    await pass(10_000);
    expect([log, (await app.stop()).dropped]).toEqual([['job@6000', 'other@7000', '-db@7000'], undefined]);
  });

  it('is named as unfinished if it stops awaiting, and ends while the providers stop', async () => {
    const app = await started([provider('Database', [], { OnShutdown: () => sleep(100) })]);
    void app.lifecycle.track(async () => void (await Promise.race([app.stop(), sleep(50)])), { name: 'impatient' });
    await pass(100);
    expect(await app.stop()).toMatchObject({ ok: true, dropped: ['impatient'] });
  });

  it("is waited for if other work awaits the caller's promise", async () => {
    const app = await started([closes('db')]);
    let stopped;
    void app.lifecycle.track(() => ((stopped = app.stop()), takes(300, 'caller')()));
    void app.lifecycle.track(async () => note(`exit ${(await stopped).exitCode}`));
    await pass(1000);
    expect(log).toEqual(['caller@300', '-db@300', 'exit 0@300']);
  });
});

it("leaves the app's settings for stack traces as they were", async () => {
  const settings = () => [Error.stackTraceLimit, Reflect.get(Error, 'prepareStackTrace')];
  const before = settings();
  const app = await started([]);
  await elapse(app.lifecycle.track(() => app.stop()));
  expect(settings()).toEqual(before);
});
