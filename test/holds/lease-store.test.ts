import { hostname } from 'node:os';
import { LEASES, type LeaseStore } from 'tidewell/leases';
import { describe, expect, it, vi } from 'vitest';
import { aborted, appOf, boom, elapse, never, outcomes, sleep, started } from '../support/index.js';
import { elapsed, idle, log, note, pass, provider, takes, useStory } from '../support/story.js';
import { consumer, database, holdsOf, told, warnings } from './support.js';

useStory();

/** A store that notes each call, and then answers as `answers` says. By default it gives the lease. */
function storeOf(answers: Partial<LeaseStore> = {}) {
  const { acquire = async () => 7, renew = async () => true, release = async () => undefined, ttl = 3000 } = answers;
  const store: LeaseStore = {
    ttl,
    acquire: (name, holder) => (note('acquire'), acquire(name, holder)),
    renew: (name, token) => (note('renew'), renew(name, token)),
    release: (name, token) => (note(`release ${name} ${token}`), release(name, token)),
  };
  return { provide: LEASES, useFactory: () => store };
}

const leased = (name = 'mail') => consumer(name, [], { lease: 'lead', open: undefined, close: undefined });
const errors = (app) => app.eventsOf('error').map(({ source, error }) => `${source}: ${error.message}`);

describe('the store', () => {
  it('is given the name of the lease, and of the process', async () => {
    const acquire = vi.fn(async () => 7);
    await started([storeOf({ acquire }), leased()]);
    expect(acquire.mock.calls).toEqual([['lead', `${hostname()}:${process.pid}`]]);
  });

  it.each([
    [3000, ['acquire@0', 'renew@600', 'renew@1200', 'renew@1800']],
    [15_000, ['acquire@0', 'renew@1000', 'renew@2000']],
  ])('with a ttl of %d is called five times in that, and at least once a second', async (ttl, calls) => {
    const app = await started([storeOf({ ttl }), leased('a'), leased('b')]);
    await pass(2000);
    await elapse(app.stop());
    await pass(5000);
    expect([log, vi.getTimerCount()]).toEqual([[...calls, 'release lead 7@2000'], 0]);
  });

  it('is not called after terminate()', async () => {
    const app = await started([storeOf(), leased()]);
    await pass(100);
    await elapse(app.terminate());
    await pass(5000);
    expect([log, app.lifecycle.intakes.get('mail').fencingToken]).toEqual([['acquire@0'], undefined]);
  });

  it("is not called at a follower's stop", async () => {
    const app = await started([storeOf({ acquire: async () => undefined }), leased()]);
    await pass(700);
    expect([await elapse(app.stop()), log]).toMatchObject([{ ok: true, durationMs: 0 }, ['acquire@0', 'acquire@600']]);
  });

  it('that fails is logged once for each kind of error, and degrades readiness until it answers', async () => {
    const answers = [boom, boom, new Error('other')];
    const acquire = async () => {
      const error = answers.shift();
      if (error) throw error;
      return 7;
    };
    const app = await started([storeOf({ acquire }), leased()]);
    await pass(1300);
    const during = await app.health.readiness();
    await pass(600);
    expect([errors(app), during.status, (await app.health.readiness()).status]).toEqual([
      ['The lease lead: boom', 'The lease lead: other'],
      'degraded',
      'ok',
    ]);
  });

  it('that is silent for a third of the ttl has failed', async () => {
    const app = await started([storeOf({ acquire: never }), leased()]);
    await pass(999);
    expect(errors(app)).toEqual([]);
    await pass(1);
    expect(errors(app)).toEqual([
      expect.stringMatching(/^The lease lead: TIDEWELL_TIMEOUT: Its store did not answer within 1 s/),
    ]);
  });

  it('that fails after the stop is not logged, nor called again', async () => {
    const app = await started([storeOf({ acquire: never }), leased()]);
    await elapse(app.stop());
    await pass(5000);
    expect([errors(app), log]).toEqual([[], ['acquire@0']]);
  });

  it('that does not answer a release holds the stop for a second', async () => {
    const app = await started([storeOf({ release: never }), leased()]);
    await pass(0);
    const report = await elapse(app.stop());
    expect([report.durationMs, outcomes(report)]).toEqual([1000, ['leases.release ok']]);
  });

  it.each([{ ttl: 0 }, { acquire: 1 }, { renew: 1 }, { release: 1 }])('with %j fails the start', async (wrong) => {
    const useValue = { ...storeOf().useFactory(), ...wrong };
    await expect(elapse(appOf([{ provide: LEASES, useValue }, leased()]).start())).rejects.toThrow(
      /The provider LEASES is .*postgresLeases\(pool\)/s,
    );
  });

  it('that is missing stops a running app that is given a leased intake', async () => {
    const app = await started([]);
    app.lifecycle.intakes.add({ name: 'late', lease: 'lead' });
    await pass(0);
    expect(await elapse(app.stop())).toMatchObject({ exitCode: 1, reason: 'wiring mistake' });
  });
});

describe('a lease', () => {
  it('that comes too late to be relied on is given back', async () => {
    const app = await started([storeOf({ acquire: () => sleep(1000).then(() => 7) }), leased()]);
    await pass(1100);
    expect([log, holdsOf(app)]).toEqual([['acquire@0', 'release lead 7@1000'], { mail: 'lease' }]);
  });

  it('that comes during the stop is given back', async () => {
    const app = await started([storeOf({ acquire: () => sleep(100).then(() => 7) }), leased()]);
    await elapse(app.stop());
    await pass(100);
    expect(log).toEqual(['acquire@0', 'release lead 7@100']);
  });

  it('that is on its way at the stop is given back before the stop ends', async () => {
    const app = await started([storeOf({ acquire: () => sleep(400).then(() => 7) }), leased()]);
    await elapse(app.stop());
    expect(log).toEqual(['acquire@0', 'release lead 7@400']);
  });

  it('that cannot be asked for says which work is in the way, and degrades readiness', async () => {
    const app = await started([storeOf({ renew: async () => false }), leased()]);
    await pass(0);
    void app.lifecycle.intakes.get('mail').run(never, { name: 'job 7' });
    await pass(10_000);
    expect([errors(app), (await app.health.readiness()).status]).toEqual([
      [expect.stringMatching(/^The lease lead: .*cannot ask for it, because job 7 is still running/)],
      'degraded',
    ]);
  });

  it('is no longer renewed once work has hung for a ttl in an outage', async () => {
    const [db, probed] = database();
    const app = await started([
      storeOf(),
      probed,
      consumer('mail', ['db'], { lease: 'lead', pauseWhileDown: true, open: undefined, close: undefined }),
    ]);
    await pass(0);
    void app.lifecycle.intakes.get('mail').run(never, { name: 'job 7' });
    db.isUp = false;
    await pass(20_000);
    expect([log.at(-1), warnings(app)[0]]).toEqual([
      'renew@3600',
      'The lease lead is left to expire, because job 7 is still running in an outage',
    ]);
  });

  it('is still renewed for a long job of an intake that was paused by hand', async () => {
    const app = await started([storeOf(), leased()]);
    const intake = app.lifecycle.intakes.get('mail');
    await pass(0);
    void intake.run(never);
    void intake.pause();
    await pass(12_000);
    expect(log.at(-1)).toBe('renew@12000');
  });

  it('is not asked for once the drain has begun', async () => {
    const worker = provider('Leader', [], { Background: [idle, { lease: 'lead' }] });
    const app = await started([storeOf({ acquire: async () => undefined }), worker], { drainDelay: 3000 });
    await pass(100);
    await elapse(app.stop('SIGTERM'));
    expect(log).toEqual(['acquire@0']);
  });

  it('that the store says is gone is lost at once, and its work is told why', async () => {
    const app = await started([storeOf({ renew: async () => false }), leased()]);
    await pass(0);
    const reason = app.lifecycle.intakes
      .get('mail')
      .run(({ signal }) => aborted(signal).then(() => signal.reason.message));
    await pass(600);
    const gone = 'the lease lead has gone to another process, or has run out';
    expect([told(app), await reason]).toEqual([
      ['mail - it waits for the lease lead', 'mail + this process has the lease lead', `mail - ${gone}`],
      expect.stringContaining(`Its work is given up, as ${gone}`),
    ]);
  });

  it('is lost if it is not renewed in time, and a renewal that comes later does not bring it back', async () => {
    const renew = () => (elapsed() < 1500 ? Promise.reject(boom) : sleep(500).then(() => true));
    const app = await started([storeOf({ renew }), leased()]);
    await pass(2400);
    expect([told(app).at(-1), holdsOf(app)]).toEqual([
      'mail - the lease lead could not be renewed in time',
      { mail: 'lease' },
    ]);
  });

  it('is not relied on by a process that was frozen, though no timer has fired', async () => {
    const app = await started([storeOf(), leased()]);
    await pass(0);
    const clock = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 2000);
    void app.lifecycle.intakes.get('mail').run(() => note('job'));
    clock.mockRestore();
    expect([log, told(app).at(-1)]).toEqual([['acquire@0'], 'mail - the lease lead could not be renewed in time']);
  });

  it('is not asked for again while work of an earlier term is running', async () => {
    const app = await started([storeOf({ renew: async () => false }), leased('a'), leased('b')]);
    await pass(0);
    void app.lifecycle.intakes.get('a').run(takes(2000, 'job'));
    await pass(2400);
    expect(log).toEqual(['acquire@0', 'renew@600', 'job@2000', 'acquire@2400']);
  });

  it('is kept while one of its intakes wants it, and asked for at once when one wants it again', async () => {
    const app = await started([storeOf(), leased('a'), leased('b')]);
    const [a, b] = app.lifecycle.intakes.list();
    await pass(0);
    await a.pause();
    await pass(700);
    await b.pause();
    await pass(600);
    a.resume();
    await pass(650);
    expect(log).toEqual(['acquire@0', 'renew@600', 'release lead 7@1200', 'acquire@1300', 'renew@1900']);
    expect(told(app)).toContain('b - the lease lead was handed on');
  });

  it('is kept for the running work of an intake that is held', async () => {
    const app = await started([storeOf(), leased()]);
    const intake = app.lifecycle.intakes.get('mail');
    await pass(0);
    void intake.run(takes(700, 'job'));
    void intake.pause();
    await pass(1200);
    expect(log).toEqual(['acquire@0', 'renew@600', 'job@700', 'release lead 7@1200']);
  });

  it('serves an intake that is added later, with no hold', async () => {
    const app = await started([storeOf(), leased()]);
    await pass(0);
    const late = app.lifecycle.intakes.add({ name: 'late', lease: 'lead' });
    await pass(0);
    expect([late.state, late.fencingToken, log]).toEqual(['open', 7, ['acquire@0']]);
  });

  it('is handed on after its worker is removed', async () => {
    const app = await started([storeOf()]);
    app.supervisor.add({ name: 'sync', run: idle, lease: 'lead' });
    await pass(700);
    await app.supervisor.remove('sync');
    await pass(2000);
    expect(log.at(-1)).toMatch(/^release lead 7/);
  });

  it('is left to run out at a stop if its work does not end', async () => {
    const worker = provider('Leader', [], { Background: [never, { lease: 'lead', timeout: 1000 }] });
    const app = await started([storeOf(), worker]);
    await pass(0);
    const report = await elapse(app.stop());
    expect([log.filter((line) => line.startsWith('release')), outcomes(report)]).toEqual([
      [],
      expect.arrayContaining(['leases.release ok']),
    ]);
  });
});
