import fc from 'fast-check';
import { createApp, Every } from 'tidewell';
import { LEASES, type LeaseStore } from 'tidewell/leases';
import { describe, expect, it, vi } from 'vitest';
import { aborted, appOf, boom, elapse, errorOf, moduleOf, never, node, sleep, started } from '../support/index.js';
import { FAST, log, note, pass, provider, says, slow, takes, useStory } from '../support/story.js';
import { consumer, database, holdsOf, told, warnings } from './support.js';

useStory();

describe('a role', () => {
  const parts = () => [
    consumer('queue:mail'),
    provider('Outbox', [], { Background: [slow('outbox'), { readyTimeout: 50 }], Every: [says('tick'), 100] }),
  ];

  it.each([
    [undefined, ['open queue:mail@0', '+outbox@0', 'tick']],
    ['', ['open queue:mail@0', '+outbox@0', 'tick']],
    [' "queue:*, schedule:Outbox.*"\r', ['open queue:mail@0', 'tick']],
    [['worker:*'], ['+outbox@0']],
    ['None', []],
    ['server:*', []],
  ])('of %j takes only its own work, and is ready', async (only, expected) => {
    const app = appOf(parts(), { intakes: { only } });
    await elapse(app.start());
    await pass(100);
    expect([log.toSorted(), (await app.health.readiness()).status]).toEqual([expected.toSorted(), 'ok']);
    expect((await elapse(app.stop())).ok).toBe(true);
  });

  it('fails the start with a pattern that matches nothing, and lists the names', async () => {
    const app = appOf(parts(), { intakes: { only: 'queue:male' } });
    await expect(elapse(app.start())).rejects.toThrow(
      /queue:male in the option intakes.only matches no intake. The app has queue:mail, /,
    );
    expect(log).toEqual([]);
  });

  it("does not count another role's job as cut short", async () => {
    const app = await started([provider('Job', [], { Background: [says('ran'), { once: true }] })], {
      intakes: { only: 'none' },
    });
    expect([(await elapse(app.stop('SIGTERM'))).exitCode, log]).toEqual([0, []]);
  });
});

describe('a worker that is held by hand', () => {
  it('ends through its signal and begins again, which is no restart', async () => {
    const app = await started([provider('Outbox', [], { Background: slow('outbox') })]);
    const intake = app.lifecycle.intakes.get('worker:Outbox.background');
    await elapse(intake.pause());
    await pass(90);
    intake.resume();
    await pass(0);
    expect(log).toEqual(['+outbox@0', '-outbox@10', '+outbox@100']);
    expect(app.supervisor.get('Outbox.background')).toMatchObject({
      state: 'running',
      restarts: 0,
      lastError: undefined,
    });
    expect(told(app)).toEqual([
      'worker:Outbox.background - pause() was called',
      'worker:Outbox.background + resume() was called',
    ]);
  });

  it('lets a tick finish however long it takes, and begins no other', async () => {
    const app = await started([provider('Reports', [], { Every: [takes(60_000, 'tick'), 100] })]);
    await pass(100);
    await elapse(app.lifecycle.intakes.get('schedule:Reports.every').pause());
    await pass(200_000);
    expect(log).toEqual(['tick@60100']);
  });
});

describe('suspend()', () => {
  it("waits for a consumer's work and a worker's item before its hooks", async () => {
    async function loop({ resumed }) {
      while (await resumed()) await takes(70, 'item')();
    }
    const app = await started([
      consumer('queue:mail'),
      provider('Outbox', [], { Background: loop, OnSuspend: () => note('hook') }),
    ]);
    void app.lifecycle.intakes.get('queue:mail').run(takes(50, 'job'));
    expect((await elapse(app.suspend())).ok).toBe(true);
    await pass(30);
    await app.resume();
    expect(log).toEqual([
      'open queue:mail@0',
      'close queue:mail@0',
      'job@50',
      'item@70',
      'hook@70',
      'open queue:mail@100',
    ]);
  });

  it('fails, and takes work again, if a job does not end', async () => {
    const app = await started([consumer('queue:mail')], { drainTimeout: 100 });
    void app.lifecycle.intakes.get('queue:mail').run(never);
    expect([(await elapse(app.suspend())).ok, holdsOf(app)]).toEqual([false, { 'queue:mail': '' }]);
  });

  it('goes on, with a warning, past a worker that never comes back to resumed()', async () => {
    const run = async ({ resumed, signal }) => (await resumed()) && aborted(signal);
    const app = await started([provider('Outbox', [], { Background: run })]);
    expect((await elapse(app.suspend())).ok).toBe(true);
    expect(app.eventsOf('warning')).toMatchObject([
      { message: expect.stringMatching(/^Outbox.background has not come back/) },
    ]);
  });
});

describe('an outage', () => {
  const rules = { '*': { pauseWhileDown: true } };

  it('holds what injects the provider at any depth, and nothing else, until three good runs', async () => {
    const [db, probed] = database();
    const app = await started(
      [probed, node('repo', ['db']), consumer('queue:mail', ['repo']), consumer('queue:logs')],
      { intakes: { rules } },
    );
    db.isUp = false;
    await pass(2500);
    expect(holdsOf(app)).toEqual({ 'queue:mail': 'outage', 'queue:logs': '' });
    db.isUp = true;
    await pass(5000);
    expect(log.slice(2)).toEqual(['close queue:mail@1000', 'open queue:mail@5000']);
    expect(told(app)).toEqual(['queue:mail - db.readiness is down', 'queue:mail + what it needs is up again']);
  });

  it('is found as a piece of work fails, before its source hears of that', async () => {
    const [db, probed] = database();
    const app = await started([probed, consumer('queue:mail', ['db'], { pauseWhileDown: true })]);
    const intake = app.lifecycle.intakes.get('queue:mail');
    const fail = () => intake.run(() => Promise.reject(boom)).catch(() => intake.state);
    expect(await fail()).toBe('open');
    db.isUp = false;
    expect(await fail()).toBe('held');
  });

  it('keeps a consumer from opening, and a stop then takes no time', async () => {
    const [db, probed] = database();
    db.isUp = false;
    const app = await started([probed, consumer('queue:mail', ['db'])], { intakes: { rules } });
    expect([await elapse(app.stop()), log]).toMatchObject([{ ok: true, durationMs: 0 }, []]);
  });

  it('gives a probe that flaps few pauses', async () => {
    const [db, probed] = database();
    const app = await started([probed, consumer('queue:mail', ['db'])], { intakes: { rules } });
    for (let second = 0; second < 300; second++) await pass(1000).then(() => (db.isUp = second % 6 > 0));
    expect(told(app).length).toBe(3);
  });

  it.each([
    ['worker', 'Background', []],
    ['tick', 'Every', [10]],
  ])("does not count a %s's failure as a restart", async (_, decorator, args) => {
    const [db, probed] = database();
    const run = async ({ signal }) => {
      if (!db.isUp) throw boom;
      await sleep(5).then(() => (signal.aborted || decorator === 'Every' ? undefined : run({ signal })));
    };
    const options = { pauseWhileDown: true, maxRestarts: 0, ...FAST };
    const app = await started([probed, provider('Outbox', ['db'], { [decorator]: [run, ...args, options] })]);
    db.isUp = false;
    await pass(3000).then(() => (db.isUp = true));
    await pass(4000);
    expect([app.state, app.supervisor.list()]).toMatchObject(['running', [{ state: 'running', restarts: 0 }]]);
  });

  it("counts a store that is discovered on the consumer's own provider, but no probe of its own", async () => {
    const client = { status: 'ready', ping: () => 'PONG', defineCommand() {} };
    class Sync {
      client = client;
      @Every(100, { pauseWhileDown: true }) run() {}
    }
    const idler = provider('Idler', [], {
      Every: [() => 0, 100, { pauseWhileDown: true }],
      ReadinessProbe: () => false,
    });
    const app = await started([Sync, idler], { health: { discover: true } });
    client.status = 'reconnecting';
    await pass(1000);
    expect(holdsOf(app)).toEqual({ 'schedule:Sync.run': 'outage', 'schedule:Idler.every': '' });
  });

  it('is warned of if there is no probe to tell of it', async () => {
    const app = await started([consumer('queue:mail', [], { pauseWhileDown: true })]);
    expect(app.eventsOf('warning')).toMatchObject([
      { message: expect.stringMatching(/^queue:mail has pauseWhileDown, but nothing/) },
    ]);
  });
});

it('costs an app that uses no hold neither a timer nor a run of a probe', async () => {
  const [db, probed] = database();
  await started([probed, consumer('queue:mail', ['db'])]);
  expect([vi.getTimerCount(), db.runs]).toEqual([0, 0]);
});

describe('a lease', () => {
  /** One lease on the fake clock. Each replica has a link to it, which can be cut. */
  function storeOf() {
    const lease = { token: 0, until: 0 };
    const extend = (token: number, ms: number) =>
      token === lease.token && lease.until > Date.now() && !!(lease.until = Date.now() + ms);
    return (link = { isCut: false }): LeaseStore => ({
      ttl: 3000,
      acquire: async () =>
        link.isCut
          ? never()
          : lease.until > Date.now()
            ? undefined
            : ((lease.until = Date.now() + 3000), ++lease.token),
      renew: async (_, token) => (link.isCut ? never() : extend(token, 3000)),
      release: async (_, token) => void (note('released'), extend(token, 0)),
    });
  }
  const leases = (store: LeaseStore) => ({ provide: LEASES, useFactory: () => store, inject: ['db'] });
  const closes = node('db', [], { onShutdown: () => note('db closed') });
  const leader = (name: string) => {
    const run = ({ signal, fencingToken }) => (
      note(`+${name} ${fencingToken}`),
      aborted(signal).then(takes(50, `-${name}`))
    );
    return provider('Leader', [], { Background: [run, { lease: 'lead' }] });
  };

  it('is handed on after the work has ended and before the store closes, and a follower is ready', async () => {
    const store = storeOf();
    const [first, second] = [
      await started([closes, leases(store()), leader('a')]),
      await started([closes, leases(store()), leader('b')]),
    ];
    await pass(10_000);
    expect((await second.health.readiness()).status).toBe('ok');
    await elapse(first.stop());
    await pass(600);
    expect(log).toEqual(['+a 1@0', '-a@10050', 'released@10050', 'db closed@10050', '+b 2@10200']);
  });

  it('is released without being counted among the hooks in the log', async () => {
    const app = await started([closes, leases(storeOf()()), leader('a')]);
    await elapse(app.stop());
    expect(app.eventsOf('hook:end').at(-1)).toMatchObject({ name: 'db.onShutdown', done: 1, total: 1 });
  });

  it('is released for a worker that the stop had already told to end', async () => {
    const run = async ({ resumed }) => {
      while (await resumed()) await sleep(70);
    };
    const app = await started([
      closes,
      leases(storeOf()()),
      provider('Outbox', [], { Background: [run, { lease: 'lead', stopOn: 'drain' }] }),
    ]);
    await pass(1);
    await elapse(app.stop());
    expect(log.map((line) => line.split('@')[0])).toEqual(['released', 'db closed']);
  });

  it('is given up before it can have run out, when the store is out of reach', async () => {
    const [store, link] = [storeOf(), { isCut: false }];
    const first = await started([closes, leases(store(link)), leader('a')]);
    await started([closes, leases(store()), leader('b')]);
    await pass(100).then(() => (link.isCut = true));
    await pass(4000);
    expect(log).toEqual(['+a 1@0', '-a@2050', '+b 2@3000']);
    expect(await first.health.readiness()).toMatchObject({ status: 'degraded', error: { 'lease:lead': {} } });
  });

  it('asks a silent store less and less often, as each call may keep a connection of the pool', async () => {
    const answers: (() => void)[] = [];
    const acquire = () => (note('asked'), new Promise<undefined>((resolve) => answers.push(() => resolve(undefined))));
    await started([closes, leases({ ...storeOf()(), acquire }), leader('a')]);
    await pass(60_000);
    for (const answer of answers) answer();
    await pass(1);
    const asked = [0, 1600, 5600, 12_600, 25_600, 50_600, 60_000];
    expect(log).toEqual(asked.map((ms) => `asked@${ms}`));
  });

  it('is warned of if the role takes only some of the intakes that share it', async () => {
    const parts = ['a', 'b'].map((name) => consumer(name, [], { lease: 'lead' }));
    const app = await started([closes, leases(storeOf()()), ...parts], { intakes: { only: 'a' } });
    expect(warnings(app)).toEqual([
      expect.stringMatching(/^While this process has the lease lead, no other can run b,/),
    ]);
  });

  it("aborts a running tick and a consumer's work as it is lost", async () => {
    const link = { isCut: false };
    const tick = ({ signal, scheduledAt }) =>
      aborted(signal).then(() => note(`tick of ${scheduledAt.getMilliseconds()}`));
    const reports = provider('Reports', [], { Cron: [tick, '* * * * * *', { lease: 'lead' }] });
    const app = await started([
      closes,
      leases(storeOf()(link)),
      reports,
      consumer('queue:mail', [], { lease: 'lead' }),
    ]);
    await pass(1).then(() => (link.isCut = true));
    void app.lifecycle.intakes
      .get('queue:mail')
      .run(({ signal, fencingToken }) => aborted(signal).then(() => note(`job ${fencingToken}`)));
    await pass(5000);
    expect(log.toSorted()).toEqual(['close queue:mail@2000', 'job 1@2000', 'open queue:mail@0', 'tick of 0@2000']);
  });

  it.each([
    ['whose role is off', { intakes: { only: 'none' } }],
    ['with no workers', { workers: false }],
  ])('is not taken by a replica %s', async (_, options) => {
    const store = storeOf();
    await started([closes, leases(store()), leader('a')], options);
    await started([closes, leases(store()), leader('b')]);
    await pass(100);
    expect(log).toEqual(['+b 1@0']);
  });

  it('is handed on by a replica that is suspended', async () => {
    const store = storeOf();
    const [first] = [
      await started([closes, leases(store()), consumer('a', [], { lease: 'lead' })]),
      await started([closes, leases(store()), leader('b')]),
    ];
    await pass(1);
    await first.suspend();
    await pass(1300);
    expect(log).toEqual(['open a@0', 'close a@1', 'released@600', '+b 2@600']);
  });

  it('is a wiring mistake without LEASES', async () => {
    expect(errorOf(() => createApp(moduleOf({ providers: [leader('a')] }))).message).toMatch(
      /^TIDEWELL_MISSING_PROVIDER: Leader.background has a lease/,
    );
    await expect(elapse(appOf([consumer('a', [], { lease: 'lead' })]).start())).rejects.toThrow(
      /a has a lease, and so needs LEASES/,
    );
  });

  it('keeps the promises of holds, however holds, releases, failures and a stop fall', async () => {
    const actions = [
      'pause',
      'resume',
      'suspend',
      'wake',
      'down',
      'up',
      'cut',
      'mend',
      'job',
      'failing job',
      'crash',
    ] as const;
    const step = fc.record({ action: fc.constantFrom(...actions), after: fc.constantFrom(0, 1, 7, 30, 700, 3100) });
    const property = fc.asyncProperty(
      fc.array(step, { maxLength: 25, size: 'max' }),
      fc.boolean(),
      fc.boolean(),
      async (steps, canPause, mends) => {
        const [[db, probed], link, faults, calls] = [database(), { isCut: false }, [] as string[], [] as string[]];
        const begins = (name: string) => {
          const { heldBy } = app.lifecycle.intakes.get(name);
          const holds = heldBy.filter((hold) => !name.startsWith('worker') || hold !== 'suspend()');
          if (holds.length > 0 && app.state === 'running') faults.push(`${name} began under ${holds.join()}`);
        };
        let isInCall = false;
        const call = (name: string) => async () => {
          if (isInCall) faults.push(`${name} overlaps`);
          isInCall = !!calls.push(name);
          await sleep(5);
          isInCall = false;
        };
        let crash = () => undefined as void;
        const loop = ({ signal }) => (
          begins('worker:Outbox.background'),
          Promise.race([aborted(signal), new Promise((_, reject) => (crash = () => reject(boom)))]).then(() => sleep(5))
        );
        const rules = { pauseWhileDown: true, lease: 'lead' };
        const source = {
          open: call('open'),
          close: call('close'),
          ...(canPause && { pause: call('pause'), resume: call('resume') }),
        };
        const outbox = provider('Outbox', ['db'], {
          Background: [loop, { ...rules, ...FAST, maxRestarts: Infinity }],
          Every: [() => begins('schedule:Outbox.every'), 400, rules],
        });
        const app = appOf([
          probed,
          leases(storeOf()(link)),
          consumer('queue', ['db'], { ...rules, ...source }),
          outbox,
        ]);
        await elapse(app.start());
        const all = app.lifecycle.intakes.list();
        const job = (work) => void all[0].run(() => (begins('queue'), sleep(10).then(work))).catch(() => undefined);
        const act = {
          pause: () => all.forEach((intake) => void intake.pause()),
          resume: () => all.forEach((intake) => intake.resume()),
          suspend: () => void app.suspend(),
          wake: () => void app.resume(),
          down: () => (db.isUp = false),
          up: () => (db.isUp = true),
          cut: () => (link.isCut = true),
          mend: () => (link.isCut = false),
          job: () => job(() => undefined),
          'failing job': () => job(() => Promise.reject(boom)),
          crash: () => crash(),
        };
        for (const { action, after } of steps) await pass(after).then(act[action]);
        if (mends) {
          for (const action of ['resume', 'wake', 'up', 'mend'] as const) act[action]();
          await pass(30_000);
          expect(all.map(({ state }) => state)).toEqual(['open', 'open', 'open']);
          expect([calls.at(-1), app.supervisor.get('Outbox.background').state]).toEqual([
            expect.stringMatching(/open|resume/),
            'running',
          ]);
        }
        const { errors } = await elapse(app.stop());
        expect([faults, errors.filter((error) => error !== boom), vi.getTimerCount() < 3]).toEqual([[], [], true]);
        expect(calls.join(' ')).toMatch(canPause ? /^(open( pause resume)*( pause)? close)?$/ : /^(open close ?)*$/);
        vi.clearAllTimers();
      },
    );
    await fc.assert(property, { seed: 25, numRuns: 150 });
  });
});
