import { describe, expect, it } from 'vitest';
import { aborted, appOf, elapse, never, node, sleep } from '../support/index.js';
import { closes, log, messages, note, provider, takes, useStory } from '../support/story.js';

useStory();

const TRANSACTION = {
  ...node('tx', ['pool'], { onShutdown: (_, { error }) => note(error ? 'roll back' : 'commit') }),
  scope: 'request',
} as const;

const WRAPPERS = {
  bare: (_, job) => job(),
  tracked: (app, job) => app.lifecycle.track(job, { name: 'job' }),
  'in an intake': (app, job) => app.lifecycle.intakes.get('jobs').run(({ signal }) => job(signal)),
  'in a scope': (app, job) => app.scopes.run((scope) => scope.resolve('tx').then(() => job()), { name: 'job' }),
};

async function stopDuring(wrap, job, worker: object) {
  const consume = async ({ signal }) => {
    while (!signal.aborted) await wrap(app, job);
  };
  const inject = wrap === WRAPPERS['in a scope'] ? [] : ['pool'];
  const consumer = provider('Consumer', inject, { Background: [consume, worker] });
  const app = appOf([closes('pool'), TRANSACTION, consumer], { drainTimeout: 100 });
  app.lifecycle.intakes.add({ name: 'jobs', abort: () => note('abort') });
  await app.start();
  return elapse(app.stop());
}

describe.each(['drain', 'shutdown'])("with stopOn %s, a worker's job", (stopOn) => {
  it.each(Object.entries(WRAPPERS))(
    "that is %s has the worker's timeout, and its pool stays open",
    async (kind, wrap) => {
      const job = (signal?: AbortSignal) => sleep(500).then(() => note(signal?.aborted ? 'aborted' : 'done'));
      expect(await stopDuring(wrap, job, { stopOn, timeout: 1000 })).toMatchObject({ exitCode: 0, cut: [] });
      expect(log).toEqual(['done@500', ...(kind === 'in a scope' ? ['commit@500'] : []), '-pool@500']);
    },
  );

  it('that hangs in a scope is rolled back at that timeout, before its pool closes', async () => {
    const report = await stopDuring(WRAPPERS['in a scope'], never, { stopOn, timeout: 1000 });
    const end = stopOn === 'drain' ? 1000 : 1100;
    expect([report.exitCode, report.cut, log]).toEqual([
      124,
      [{ kind: 'work', name: 'job' }],
      [`roll back@${end}`, `-pool@${end}`],
    ]);
    expect(messages(report.errors).join()).toContain("raise the worker's timeout");
  });
});

it("gives a worker's tracked work the drain's time, if that is the longer", async () => {
  const leave = ({ signal }) => (void app.lifecycle.track(takes(80, 'job')), aborted(signal));
  const app = appOf([provider('Consumer', [], { Background: [leave, { stopOn: 'drain', timeout: 10 }] })], {
    drainTimeout: 100,
  });
  await app.start();
  expect([(await elapse(app.stop())).ok, log]).toEqual([true, ['job@80']]);
});

it('cuts at drainTimeout what a worker that has ended left behind', async () => {
  const leave = ({ signal }) => (void app.lifecycle.track(never), aborted(signal));
  const app = appOf([provider('Consumer', [], { Background: [leave, { stopOn: 'drain', timeout: 1000 }] })], {
    drainTimeout: 100,
  });
  await app.start();
  expect(await elapse(app.stop())).toMatchObject({ exitCode: 124, durationMs: 100 });
});
