import fc from 'fast-check';
import { Background, Every, Injectable, OnReady, OnShutdown, OnStart, Supervisor, type WorkerContext } from 'tidewell';
import { beforeEach, describe, expect, it, vi } from 'vitest';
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
  useFakeTime,
} from './support/index.js';

useFakeTime();
let log: string[];
let began: number;
beforeEach(() => void ((log = []), (began = Date.now())));
const note = (text: string) => log.push(`${text}@${Date.now() - began}`);
const pass = (ms: number) => vi.advanceTimersByTimeAsync(ms);
const FAST = { backoff: { min: 10, max: 10 } };

/** A worker that logs its runs, and crashes when it is told to. */
function puppet(name: string) {
  const self = {
    name,
    crash: () => undefined as void,
    run: ({ signal }: WorkerContext) =>
      new Promise<void>((resolve, reject) => {
        log.push(`+${name}`);
        let over = false;
        self.crash = () => ((over = true), reject(boom));
        void aborted(signal)
          .then(() => sleep(1))
          .then(() => over || (log.push(`-${name}`), resolve()));
      }),
  };
  return self;
}
const spec = ({ name, run }: ReturnType<typeof puppet>, more = {}) => ({ name, run, ...more });

describe('@Background', () => {
  it('begins after every start hook, and ends at its turn, before its shutdown hooks', async () => {
    @Injectable({ inject: ['queue'] })
    class Consumer {
      @Background async consume({ signal }: WorkerContext) {
        note('consuming');
        await aborted(signal).then(() => (note('told'), sleep(10)));
        note('follow-up sent');
      }
      @Background({ stopOn: 'drain' }) async intake({ signal }: WorkerContext) {
        await aborted(signal).then(() => note('intake ended'));
      }
      @OnShutdown close() {
        note('closed');
      }
    }
    const app = appOf(
      [
        Consumer,
        node('queue', [], { onShutdown: () => note('queue closed') }),
        node('slow', [], { onStart: () => sleep(100) }),
        node('api', [Consumer as any], { onShutdown: () => sleep(20) }),
      ],
      { drainDelay: 50 },
    );
    await elapse(app.start());
    expect((await elapse(app.stop())).ok).toBe(true);
    expect(log).toEqual([
      'consuming@100',
      'intake ended@100',
      'told@170',
      'follow-up sent@180',
      'closed@180',
      'queue closed@180',
    ]);
    expect(vi.getTimerCount()).toBe(0);
  });

  it('holds the start for ready(), over restarts, and fails it at readyTimeout', async () => {
    const consumer = (ms: number) => {
      class Consumer {
        @Background({ readyTimeout: 100, ...FAST }) async run({ ready, signal, attempt }: WorkerContext) {
          if (attempt === 1) throw boom;
          setTimeout(ready, ms);
          await aborted(signal);
        }
        @OnReady ready() {
          note('ready');
        }
      }
      return Consumer;
    };
    await elapse(appOf([consumer(50)]).start());
    await expect(elapse(appOf([consumer(500)]).start())).rejects.toMatchObject({
      cause: { code: 'TIDEWELL_TIMEOUT', message: expect.stringContaining('Consumer.run') },
    });
    expect(log).toEqual(['ready@60']);
  });

  it('does not run with workers: false, nor in a start that fails', async () => {
    class Consumer {
      @Background run() {
        note('ran');
      }
    }
    const app = await started([Consumer], { workers: false });
    app.supervisor.add(spec(puppet('added')));
    await expect(appOf([Consumer, node('bad', [], { onStart: throwing() })]).start()).rejects.toThrow('boom');
    expect([(await app.stop()).ok, log]).toEqual([true, []]);
  });

  it('joins a group that a start hook adds, and says so when there is none', async () => {
    class Member {
      @Background({ group: 'pipeline' }) run({ signal }: WorkerContext) {
        return aborted(signal);
      }
    }
    @Injectable()
    class Setup {
      constructor(readonly supervisor: Supervisor) {}
      @OnStart add() {
        this.supervisor.group({ name: 'pipeline' });
      }
    }
    expect((await started([Member, Setup])).inspect().workers).toMatchObject([
      { name: 'pipeline', members: [{ name: 'Member.run', state: 'running' }] },
    ]);
    await expect(appOf([Member]).start()).rejects.toMatchObject({ cause: { code: 'TIDEWELL_UNKNOWN_NAME' } });
  });
});

describe('@Every', () => {
  it('never overlaps, pauses while suspended, and lets a running tick finish', async () => {
    class Sweeper {
      @Every(100) async sweep({ signal }: WorkerContext) {
        note('tick');
        await sleep(150);
        if (signal.aborted) note('aborted');
      }
      @OnShutdown close() {
        note('closed');
      }
    }
    const app = await started([Sweeper]);
    await pass(350).then(() => elapse(app.suspend()));
    await pass(550).then(() => app.resume());
    await pass(10).then(() => elapse(app.stop()));
    expect(log).toEqual(['tick@100', 'tick@300', 'tick@1000', 'closed@1150']);
  });

  it('needs an interval', () => {
    class Wrong {
      @Every(0) sweep() {}
    }
    expect(errorOf(() => appOf([Wrong])).message).toContain('The interval of @Every on Wrong.sweep');
  });
});

describe('restarts', () => {
  it('back off with jitter, then stop the app with the cause', async () => {
    const app = await started([]);
    const contexts: WorkerContext[] = [];
    const worker = app.supervisor.add({
      name: 'w',
      run: (context) => (contexts.push(context), throwing()()),
      backoff: { min: 100, max: 1000 },
    });
    await elapse(worker.waitFor('failed'));
    const delays = app.eventsOf('worker').flatMap(({ delayMs }) => delayMs ?? []);
    [
      [100, 200],
      [200, 400],
      [400, 800],
      [500, 1000],
      [500, 1000],
    ].forEach(([least, most], index) => expect(delays[index] >= least && delays[index] <= most).toBe(true));
    expect(new Set(delays).size).toBe(5);
    expect(contexts.map(({ attempt, previousExit }) => [attempt, previousExit]).slice(0, 2)).toEqual([
      [1, undefined],
      [2, 1],
    ]);
    expect(new Set(contexts.map(({ resumeId }) => resumeId)).size).toBe(1);
    expect(worker).toMatchObject({ restarts: 5, lastError: boom });
    expect(await elapse(app.stop())).toMatchObject({
      exitCode: 1,
      reason: 'worker failed',
      errors: [{ code: 'TIDEWELL_WORKER_FAILED', cause: boom }],
    });
    await expect(worker.waitFor('running')).rejects.toMatchObject({ cause: boom });
  });

  it.each([
    ['on-failure', 'returns', true, 1, 'shutting_down'],
    ['on-failure', 'returns', false, 1, 'ok'],
    ['on-failure', 'throws', false, 3, 'degraded'],
    ['never', 'throws', true, 1, 'shutting_down'],
    ['never', 'throws', false, 1, 'degraded'],
    ['always', 'returns', true, 3, 'shutting_down'],
  ] as const)(
    '%s, when it %s and critical is %s, gives %i runs and %s',
    async (restart, ending, critical, runs, status) => {
      const app = await started([]);
      const run = vi.fn(ending === 'throws' ? throwing() : () => undefined);
      app.supervisor.add({ name: 'w', run, restart, critical, maxRestarts: 2, ...FAST });
      await pass(1000);
      expect([run.mock.calls.length, (await app.health.readiness()).status]).toEqual([runs, status]);
      expect((await app.stop()).exitCode).toBe(critical ? 1 : 0);
    },
  );

  it('count only within the window', async () => {
    const app = await started([]);
    const worker = app.supervisor.add({
      name: 'w',
      run: () => sleep(100).then(throwing()),
      maxRestarts: 1,
      within: 100,
      ...FAST,
    });
    await pass(1100);
    expect([app.state, worker.restarts]).toEqual(['running', 10]);
  });

  it('are not waited for by a stop', async () => {
    const app = await started([]);
    await app.supervisor.add({ name: 'w', run: throwing(), backoff: { min: '1h' } }).waitFor('backoff');
    expect(await elapse(app.stop())).toMatchObject({ ok: true, durationMs: 0 });
    expect(vi.getTimerCount()).toBe(0);
  });

  it('follow a run that never gets ready', async () => {
    const app = await started([]);
    const worker = app.supervisor.add({
      name: 'w',
      readyTimeout: 50,
      ...FAST,
      run: ({ signal, ready, attempt }) => (attempt > 1 && ready(), aborted(signal)),
    });
    await elapse(worker.waitFor('running'));
    expect([Date.now() - began, worker.lastError]).toMatchObject([60, { code: 'TIDEWELL_TIMEOUT' }]);
  });
});

describe('Supervisor', () => {
  it('scales and removes, and ends its own workers before any shutdown hook', async () => {
    const app = await started([node('db', [], { onShutdown: { order: -9, run: () => log.push('db') } })]);
    const { supervisor } = app;
    const names = () => supervisor.list().map(({ name, state }) => `${name} ${state}`);
    supervisor.add(spec(puppet('a')));
    supervisor.add(spec(puppet('b')));
    await supervisor.scale('a', 3);
    expect(names()).toEqual(['a running', 'b running', 'a/2 running', 'a/3 running']);
    await elapse(supervisor.scale('a', 0));
    await supervisor.scale('a', 2);
    log = [];
    void supervisor.remove('b');
    expect(names()).toEqual(['a running', 'a/2 running']);
    await elapse(app.stop());
    expect(log).toEqual(['-b', '-a', '-a', 'db']);
  });

  it('refuses duplicate and unknown names, bad workers, and additions during a stop', async () => {
    const app = await started([]);
    const { supervisor } = app;
    supervisor.add(spec(puppet('a')));
    expect(errorOf(() => supervisor.group({ name: 'a' })).code).toBe('TIDEWELL_DUPLICATE_NAME');
    expect(errorOf(() => supervisor.get('b')).message).toContain('There are: a.');
    expect(errorOf(() => supervisor.add({ name: 'b', run: { start() {} } as any })).message).toContain(
      'start, stop and wait',
    );
    for (const action of [supervisor.remove('b'), supervisor.scale('b', 1)])
      await expect(action).rejects.toMatchObject({ code: 'TIDEWELL_UNKNOWN_NAME' });
    void app.stop();
    expect(errorOf(() => supervisor.add(spec(puppet('c')))).code).toBe('TIDEWELL_WRONG_STATE');
  });

  it('reports workers that fail or hang as they stop, and goes on', async () => {
    const app = await started([node('db', [], { onShutdown: () => 0 })]);
    app.supervisor.add({ name: 'deaf', run: never, timeout: 100 });
    app.supervisor.add({ name: 'clumsy', run: ({ signal }) => aborted(signal).then(throwing()) });
    app.supervisor.add({ name: 'polite', run: ({ signal }) => aborted(signal).then(() => signal.throwIfAborted()) });
    const report = await elapse(app.stop());
    expect([outcomes(report).sort(), report.durationMs]).toEqual([
      ['clumsy failed', 'db.onShutdown ok', 'deaf timeout', 'polite ok'],
      100,
    ]);
  });

  it('ends workers at once on terminate(), and blames only one that stays', async () => {
    const app = await started([]);
    app.supervisor.add(spec(puppet('polite')));
    app.supervisor.add({ name: 'deaf', run: never });
    expect(outcomes(await elapse(app.terminate()))).toEqual(['polite ok', 'deaf timeout']);
  });

  it('reports a critical worker that crashes during the drain, and does not restart it', async () => {
    const app = await started([], { drainDelay: 100 });
    app.supervisor.add({ name: 'w', run: () => (note('run'), sleep(50).then(throwing())), ...FAST });
    expect([await elapse(app.stop()), log]).toMatchObject([{ exitCode: 1, errors: [boom] }, ['run@0']]);
  });
});

describe('groups', () => {
  it('restart exactly whom their strategy says, last stopped first and in order again', async () => {
    const strategies = fc.constantFrom('one-for-one', 'one-for-all', 'rest-for-one');
    const property = fc.asyncProperty(
      strategies,
      fc.integer({ min: 1, max: 6 }),
      fc.array(fc.nat(), { maxLength: 6 }),
      fc.nat(5),
      async (strategy, size, crashes, maxRestarts) => {
        const app = await started([]);
        app.supervisor.group({ name: 'g', strategy, maxRestarts, ...FAST });
        const members = Array.from({ length: size }, (_, index) => puppet(`w${index}`));
        for (const member of members) app.supervisor.add(spec(member, { group: 'g' }));
        for (const [count, pick] of crashes.slice(0, maxRestarts + 1).entries()) {
          const culprit = members[pick % size];
          log = [];
          culprit.crash();
          await pass(100);
          const hit =
            count === maxRestarts || strategy === 'one-for-all'
              ? members
              : strategy === 'one-for-one'
                ? [culprit]
                : members.slice(pick % size);
          const stops = hit
            .filter((member) => member !== culprit)
            .map(({ name }) => `-${name}`)
            .reverse();
          expect(log).toEqual(count === maxRestarts ? stops : [...stops, ...hit.map(({ name }) => `+${name}`)]);
        }
        expect((await elapse(app.stop())).exitCode).toBe(crashes.length > maxRestarts ? 1 : 0);
      },
    );
    await fc.assert(property, { seed: 4, numRuns: 200 });
  });

  it('never run a worker twice at once, and leave all running or none, however crashes and the stop fall', async () => {
    const strategy = fc.constantFrom('one-for-one', 'one-for-all', 'rest-for-one');
    const crashes = fc.array(fc.tuple(fc.nat(4), fc.nat(15)), { maxLength: 12, size: 'max' });
    const property = fc.asyncProperty(strategy, strategy, crashes, fc.boolean(), async (outer, inner, plan, settle) => {
      const app = await started([]);
      const live = [0, 0, 0, 0, 0];
      const crash: (() => void)[] = [];
      let overlapped = false;
      app.supervisor.group({ name: 'outer', strategy: outer, maxRestarts: 99, ...FAST });
      live.forEach((_, id) => {
        if (id === 1) app.supervisor.group({ name: 'inner', group: 'outer', strategy: inner, maxRestarts: 1, ...FAST });
        const run = ({ signal }) => {
          overlapped ||= ++live[id] > 1;
          return new Promise(
            (resolve, reject) => (
              (crash[id] = () => reject(boom)),
              void aborted(signal)
                .then(() => sleep(3))
                .then(resolve)
            ),
          ).finally(() => live[id]--);
        };
        app.supervisor.add({ name: `w${id}`, run, group: id > 0 && id < 4 ? 'inner' : 'outer' });
      });
      for (const [id, ms] of plan) await pass(ms).then(() => crash[id]());
      if (settle) await pass(500).then(() => expect(live).toEqual([1, 1, 1, 1, 1]));
      await elapse(app.stop());
      expect([overlapped, live]).toEqual([false, [0, 0, 0, 0, 0]]);
      await pass(500);
      expect([live, vi.getTimerCount()]).toEqual([[0, 0, 0, 0, 0], 0]);
    });
    await fc.assert(property, { seed: 5, numRuns: 500 });
  });

  it('escalate to the parent group, and from a top group that is not critical to degraded', async () => {
    const app = await started([]);
    const [a, b] = [puppet('a'), puppet('b')];
    app.supervisor.group({ name: 'outer', strategy: 'one-for-all', maxRestarts: 1, critical: false, ...FAST });
    const inner = app.supervisor.group({ name: 'inner', group: 'outer', maxRestarts: 0 });
    app.supervisor.add(spec(a, { group: 'inner' }));
    app.supervisor.add(spec(b, { group: 'outer' }));
    for (let crash = 0; crash < 2; crash++)
      await pass(0)
        .then(a.crash)
        .then(() => pass(100));
    expect([log, inner.restarts]).toEqual([['+a', '+b', '-b', '+a', '+b', '-b'], 1]);
    expect(await app.health.readiness()).toMatchObject({ status: 'degraded', error: { outer: { status: 'down' } } });
    await elapse(app.supervisor.remove('outer'));
    expect([(await app.health.readiness()).status, app.supervisor.list()]).toEqual(['ok', []]);
  });

  it('leave the app running when a member crashes while its non-critical group is being given up', async () => {
    const app = await started([]);
    const members = ['a', 'b', 'c'].map(puppet);
    app.supervisor.group({ name: 'g', maxRestarts: 0, critical: false });
    for (const member of members) app.supervisor.add(spec(member, { group: 'g' }));
    members[1].crash();
    await pass(0)
      .then(members[0].crash)
      .then(() => pass(100));
    expect((await app.health.readiness()).status).toBe('degraded');
  });

  it('give up on a member that will not stop for a restart', async () => {
    const app = await started([]);
    const a = puppet('a');
    app.supervisor.group({ name: 'g', strategy: 'one-for-all' });
    app.supervisor.add(spec(a, { group: 'g' }));
    app.supervisor.add({ name: 'deaf', run: never, group: 'g', timeout: 50 });
    a.crash();
    await elapse(app.lifecycle.waitFor('failed'));
    expect(((await app.stop()).errors[0] as Error).message).toContain('deaf would not stop');
  });
});
