import { describe, expect, it, vi } from 'vitest';
import { appOf, boom, elapse, node, sleep, started } from '../support/index.js';
import { log, pass, provider, idle, useStory } from '../support/story.js';
import { consumer, database, holdsOf, told, warnings } from './support.js';

useStory();

describe('a pattern', () => {
  it("gives a rule only to what it matches, and yields to a later one and to the intake's own option", async () => {
    const [db, probed] = database();
    db.isUp = false;
    const rules = { 'queue:*': { pauseWhileDown: true }, 'queue:b': { pauseWhileDown: false } };
    const parts = ['queue:a', 'queue:b', 'topic:d'].map((name) => consumer(name, ['db']));
    const app = await started([probed, ...parts, consumer('queue:c', ['db'], { pauseWhileDown: false })], {
      intakes: { rules },
    });
    expect([holdsOf(app), warnings(app)]).toEqual([
      { 'queue:a': 'outage', 'queue:b': '', 'queue:c': '', 'topic:d': '' },
      [],
    ]);
  });

  it.each([
    [[], 'The app has none'],
    [['a', 'b'], 'The app has a, b'],
  ])('of a rule that matches none of %j is warned of', async (names, known) => {
    const app = await started(
      names.map((name) => consumer(name)),
      { intakes: { rules: { c: { stalledAfter: 5 } } } },
    );
    expect(warnings(app)).toEqual([`c in the option intakes.rules matches no intake. ${known}`]);
  });

  it('of a role that matches nothing has its own code', async () => {
    await expect(elapse(appOf([], { intakes: { only: 'a' } }).start())).rejects.toMatchObject({
      cause: { code: 'TIDEWELL_UNKNOWN_NAME' },
    });
  });

  it('passes over what cannot be held', async () => {
    const [db, probed] = database();
    db.isUp = false;
    const parts = [probed, consumer('tcp', ['db'], { closeOn: 'listeners' }), consumer('queue', ['db'])];
    const app = await started(parts, {
      intakes: { only: 'none', rules: { '*': { pauseWhileDown: true, lease: 'all' } } },
    });
    expect([holdsOf(app), told(app), db.runs]).toEqual([
      { tcp: '', queue: 'role' },
      ['queue - the option intakes.only leaves it out'],
      0,
    ]);
  });
});

describe('pauseWhileDown', () => {
  const relying = { pauseWhileDown: true };
  const fail = (app, name: string) =>
    app.lifecycle.intakes
      .get(name)
      .run(() => Promise.reject(boom))
      .catch(() => undefined);

  it('holds an intake that is added to a running app, which with no provider relies on every probe', async () => {
    const [db, probed] = database();
    const app = await started([probed]);
    db.isUp = false;
    app.lifecycle.intakes.add({ name: 'late', ...relying });
    await pass(0);
    expect([holdsOf(app), warnings(app)]).toEqual([{ late: 'outage' }, []]);
  });

  it('runs no probe before the start hooks have ended', async () => {
    const [db, probed] = database();
    void appOf([probed, consumer('a', ['db'], relying), node('slow', [], { onStart: () => sleep(5000) })]).start();
    await pass(4999);
    expect(db.runs).toBe(0);
    await pass(1);
    expect(db.runs).toBe(1);
  });

  it.each([
    ['by a rule, beside one that has a probe', [consumer('a', ['db']), consumer('b')], undefined],
    ['by a rule, where none has a probe', [consumer('a'), consumer('b')], 'a, b'],
    ['by its own option', [consumer('a', ['db']), consumer('b', [], relying), consumer('c')], 'b'],
  ])('is warned of, or not, for an intake with no probe that has it %s', async (_, parts, named) => {
    const app = await started([database()[1], ...parts], { intakes: { rules: { '*': relying } } });
    const fix = 'Add a @ReadinessProbe to one of those, or set health: { discover: true }';
    expect(warnings(app)).toEqual(
      named ? [`${named} has pauseWhileDown, but nothing that it injects has a readiness probe. ${fix}`] : [],
    );
  });

  it('runs the probes once a second, however many intakes there are, and not after the drain has begun', async () => {
    const [db, probed] = database();
    const app = await started([probed, consumer('a', ['db'], relying)], { drainDelay: 5000 });
    app.lifecycle.intakes.add({ name: 'b', ...relying });
    await pass(0).then(() => (db.runs = 0));
    await pass(3000);
    const stopped = app.stop('SIGTERM');
    await pass(0);
    await fail(app, 'a');
    await elapse(stopped);
    expect(db.runs).toBe(3);
  });

  it('stops running them once the worker that relied on them is removed', async () => {
    const [db, probed] = database();
    const app = await started([probed]);
    app.supervisor.add({ name: 'sync', run: idle, ...relying });
    await pass(1500);
    await app.supervisor.remove('sync');
    await pass(5000);
    expect([db.runs, vi.getTimerCount()]).toEqual([2, 0]);
  });

  it("holds the others too when one intake's failure finds an outage, and counts the good runs from then", async () => {
    const [db, probed] = database();
    const app = await started([probed, consumer('a', ['db'], relying), consumer('b', ['db'], relying)]);
    await pass(500).then(() => (db.isUp = false));
    await fail(app, 'a');
    db.isUp = true;
    await pass(4000);
    expect(log.slice(2)).toEqual(['close a@500', 'close b@500', 'open a@3500', 'open b@3500']);
  });

  it('does not put off the next run for a failure that is no outage', async () => {
    const [db, probed] = database();
    const app = await started([probed, consumer('a', ['db'], relying)]);
    await pass(500);
    await fail(app, 'a');
    db.isUp = false;
    await pass(1000);
    expect(log.at(-1)).toBe('close a@1000');
  });

  it('runs no further probe for work that fails while it is held', async () => {
    const [db, probed] = database();
    const app = await started([probed, consumer('a', ['db'], relying)]);
    void app.lifecycle.intakes
      .get('a')
      .run(() => sleep(1500).then(() => Promise.reject(boom)))
      .catch(() => undefined);
    db.isUp = false;
    await pass(1600);
    expect(db.runs).toBe(2);
  });

  it.each([
    ['soon after the last', 1000, [3, 6, 12, 24, 24]],
    ['30 s after the last', 29_000, [3, 3, 3]],
  ])('wants these many good runs after outages that each come %s', async (_, calm, expected) => {
    const [db, probed] = database();
    const app = await started([probed, consumer('a', ['db'], relying)]);
    const wanted: number[] = [];
    while (wanted.length < expected.length) {
      await pass(calm).then(() => (db.isUp = false));
      await pass(3000).then(() => (db.isUp = true));
      let runs = 0;
      for (; holdsOf(app).a && runs < 100; runs++) await pass(1000);
      wanted.push(runs);
    }
    expect(wanted).toEqual(expected);
  });

  it("does not rely on an intake's own probe", async () => {
    const app = await started([consumer('a', [], { probe: () => false })], { health: { discover: true } });
    app.lifecycle.intakes.add({ name: 'b', ...relying });
    await pass(1000);
    expect(holdsOf(app)).toEqual({ a: '', b: '' });
  });

  it('holds nothing for a run of a probe that ends after the stop has begun', async () => {
    let isUp = true;
    const probed = node('db', [], { readiness: () => isUp || sleep(100).then(() => false) });
    const app = await started([probed, provider('Outbox', ['db'], { Background: [idle, relying] })], {
      drainDelay: 3000,
    });
    isUp = false;
    await pass(1050);
    void app.stop('SIGTERM');
    await pass(2000);
    expect(holdsOf(app)).toEqual({ 'worker:Outbox.background': '' });
  });
});
