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
