import { type WorkerContext } from 'tidewell';
import { describe, expect, it, vi } from 'vitest';
import { aborted, appOf, boom, elapse, errorOf, node, outcomes, sleep, started, throwing } from '../support/index.js';
import {
  elapsed,
  FAST,
  idle,
  log,
  note,
  pass,
  provider,
  says,
  slow,
  states,
  takes,
  useStory,
} from '../support/story.js';

useStory();

describe("startOn: 'start'", () => {
  const tunnel = (options = {}) =>
    provider('Tunnel', ['db'], {
      OnStart: takes(5, 'configured'),
      Background: [slow('tunnel'), { startOn: 'start', ...options }],
      Background2: slow('usual', 0, 0),
    });
  const db = node('db', [], { onStart: takes(10, '+db'), onShutdown: () => note('-db') });

  it.each([
    [{ readyTimeout: 100 }, 25],
    [{}, 15],
  ])("begins after its provider's start hooks, and with %o holds its dependents until %i", async (options, ms) => {
    await elapse(appOf([db, tunnel(options), node('api', ['Tunnel'], { onStart: () => note('+api') })]).start());
    expect(log).toEqual(['+db@10', 'configured@15', '+tunnel@15', `+api@${ms}`, `+usual@${ms}`]);
  });

  it('is ended by a rollback before what it depends on', async () => {
    const app = appOf([db, tunnel({ readyTimeout: 100 }), node('api', ['Tunnel'], { onStart: throwing() })]);
    await expect(elapse(app.start())).rejects.toMatchObject({ cause: boom });
    expect(log.slice(2)).toEqual(['+tunnel@15', '-tunnel@35', '-db@35']);
  });

  it('begins an added worker as soon as start hooks may, and not with workers: false', async () => {
    for (const workers of [true, false]) {
      const add = (name, startOn?) => void app.supervisor.add({ name, run: slow(name), startOn, group: 'g' });
      const app = appOf(
        [node('a', [], { onStart: () => sleep(10).then(() => (add('usual'), add('second', 'start'), sleep(10))) })],
        { workers },
      );
      app.supervisor.group({ name: 'g' });
      add('first', 'start');
      add('plain');
      await app.init().then(() => pass(5));
      await elapse(app.start());
    }
    expect(log).toEqual(['+first@5', '+second@15', '+plain@25', '+usual@25']);
  });
});

describe('readyTimeout', () => {
  it('lets a worker wait for one of the other kind', async () => {
    const after = (other: string) => async (context: WorkerContext) => {
      await app.supervisor.get(other).waitFor('running');
      await slow(`after ${other}`)(context);
    };
    const app = appOf([
      provider('A', [], {
        Background: [slow('own'), { name: 'own', readyTimeout: 100 }],
        Background2: [after('added'), { readyTimeout: 100 }],
      }),
    ]);
    app.supervisor.add({ name: 'added', run: after('own'), readyTimeout: 100 });
    await elapse(app.start());
    expect([log, elapsed()]).toEqual([['+own@0', '+after own@10', '+after added@20'], 30]);
  });

  it.each([
    ['is silent', idle, 'Call it sooner, or raise readyTimeout.', undefined],
    ['has failed', throwing(), 'It had failed: boom.', boom],
    [
      'has failed, and is then silent',
      (context) => (context.attempt === 1 ? throwing()() : idle(context)),
      'It had failed: boom.',
      boom,
    ],
  ])('fails the start, and says why, for a worker that %s', async (_, run, why, cause) => {
    for (const added of [false, true]) {
      const options = { name: 'w', readyTimeout: 100, backoff: { min: 60, max: 60 } };
      const app = appOf(added ? [] : [provider('A', [], { Background: [run, options] })]);
      if (added) app.supervisor.add({ ...options, run });
      const error = await elapse(app.start()).catch((thrown) => thrown);
      expect([error.cause.message, error.cause.cause]).toEqual([
        `TIDEWELL_TIMEOUT: w did not call ready() within 100 ms. ${why}`,
        cause,
      ]);
      expect([elapsed(), outcomes(await app.stop())[0]]).toEqual([added ? 200 : 100, 'w timeout']);
    }
  });

  it.each([[{ critical: false }], [{ group: 'optional' }]])(
    'holds the start no longer, and does not fail it, with %o',
    async (options) => {
      const app = appOf([
        provider('A', [], { Background: [idle, { readyTimeout: 100, maxRestarts: 1, ...FAST, ...options }] }),
      ]);
      app.supervisor.group({ name: 'optional', critical: false });
      await elapse(app.start());
      expect(elapsed()).toBe(100);
      await pass(110);
      expect([(await app.health.readiness()).status, (await app.stop()).ok]).toEqual(['degraded', true]);
    },
  );

  it('does not hold the start for a worker that has been given up on, nor a rollback for one that is not ready', async () => {
    await appOf([
      provider('A', [], { Background: [throwing(), { readyTimeout: '1h', restart: 'never', critical: false }] }),
    ]).start();
    const app = appOf([provider('A', [], { Background: [idle, { readyTimeout: '1h' }] })]);
    app.start().catch(() => undefined);
    const report = await elapse(sleep(10).then(() => app.stop()));
    expect([outcomes(report), elapsed(), vi.getTimerCount()]).toEqual([
      ['A.background skipped', 'A.background ok'],
      10,
      0,
    ]);
  });

  it('ignores a ready() that comes too late, or from an earlier run', async () => {
    const run = async ({ ready, attempt, signal }: WorkerContext) => {
      if (attempt > 1) return aborted(signal);
      await sleep(60).then(ready);
      setTimeout(ready, 20);
    };
    const app = await started([]);
    app.supervisor.add({ name: 'w', run, readyTimeout: 50, ...FAST });
    await pass(100);
    expect(app.eventsOf('worker').map(({ state }) => state)).toEqual(['starting', 'backoff', 'starting']);
  });
});

describe('a start that is interrupted', () => {
  it('lets a start hook go on adding workers, none of which runs', async () => {
    async function onStart() {
      await sleep(20);
      app.supervisor.group({ name: 'g' });
      await app.supervisor.add({ name: 'w', run: says('ran'), group: 'g', startOn: 'start' }).start();
      await app.supervisor.scale('w', 2);
    }
    const app = appOf([node('a', [], { onStart, onShutdown: says('-a') })]);
    app.start().catch(() => undefined);
    const report = await elapse(sleep(10).then(() => app.stop()));
    expect([report.ok, log, states(app)]).toEqual([true, ['-a'], ['g stopped', 'w stopped', 'w/2 stopped']]);
    expect(errorOf(() => app.supervisor.group({ name: 'late' })).message).toContain(
      'late cannot be added, because the app is stopped',
    );
  });
});
