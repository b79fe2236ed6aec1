import { Every, OnShutdown, type WorkerContext } from 'tidewell';
import { describe, expect, it, vi } from 'vitest';
import { aborted, appOf, boom, elapse, errorOf, never, sleep, started, throwing } from '../../support/index.js';
import { elapsed, log, messages, note, pass, provider, says, states, takes, useStory } from '../../support/story.js';

useStory();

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

describe('a tick that throws', () => {
  it('is logged, shows as degraded until one succeeds, and is followed on schedule', async () => {
    let down = true;
    const tick = () => (note('tick'), down && throwing()());
    const app = await started([provider('A', [], { Every: [tick, 100, { backoff: { min: '1h' } }] })], {
      health: { exposeErrors: true },
    });
    await pass(1250);
    expect(await app.health.readiness()).toMatchObject({
      status: 'degraded',
      error: { 'A.every': { message: 'boom' } },
    });
    down = false;
    await pass(100);
    expect([(await app.health.readiness()).status, log.length, log.at(-1)]).toEqual(['ok', 13, 'tick@1300']);
    expect(app.eventsOf('error')).toEqual(
      Array(12).fill({ type: 'error', source: 'A tick of A.every', error: boom, fatal: false }),
    );
    expect((await app.stop()).ok).toBe(true);
  });

  it.each([
    [{ maxRestarts: 2 }, 300],
    [{ critical: true }, 600],
    [{ restart: 'on-failure' }, 600],
    [{ restart: 'never' }, 100],
  ])('counts toward giving up with %o', async (options, ms) => {
    const app = await started([provider('A', [], { Every: [throwing(), 100, options] })]);
    await elapse(app.lifecycle.waitFor('failed'));
    expect([elapsed(), await app.stop()]).toMatchObject([ms, { exitCode: 1, errors: [{ cause: boom }] }]);
  });

  it.each([
    [{ critical: false }, 0],
    [{ critical: true }, 1],
  ])('during the stop, with %o, gives exit code %i', async (options, exitCode) => {
    const app = await started([provider('A', [], { Every: [() => sleep(50).then(throwing()), 100, options] })]);
    await pass(110);
    expect((await elapse(app.stop())).exitCode).toBe(exitCode);
  });

  it('no longer degrades readiness once its worker is stopped', async () => {
    const app = await started([provider('A', [], { Every: [throwing(), 100] })]);
    await pass(100).then(() => app.supervisor.get('A.every').stop());
    expect((await app.health.readiness()).status).toBe('ok');
  });
});

describe('a tick', () => {
  it('has its own signal, children and clean-ups, and a signal that outlives it', async () => {
    const signals: AbortSignal[] = [];
    const tick = ({ signal, fork, defer }: WorkerContext) => (
      signals.push(signal),
      defer(() => note('clean-up')),
      fork('child', takes(150, 'child'))
    );
    const app = await started([provider('A', [], { Every: [tick, 100] })]);
    await pass(310).then(() => elapse(app.stop()));
    expect(log).toEqual(['child@250', 'clean-up@250', 'child@450', 'clean-up@450']);
    expect([new Set(signals).size, signals.some((signal) => signal.aborted)]).toEqual([2, false]);
  });

  it.each([
    ['listens', ({ signal }) => aborted(signal).then(takes(5, 'killed')), 55, ['killed@155']],
    ['does not listen', never, 50, []],
  ])('that %s is aborted at its timeout', async (_, tick, durationMs, expected) => {
    const app = await started([provider('A', [], { Every: [tick, 100, { timeout: 50 }] })]);
    const report = await pass(100).then(() => elapse(app.stop()));
    expect([report.durationMs, log, messages(report.errors)]).toEqual([
      durationMs,
      expected,
      [expect.stringContaining(': A.every did not finish')],
    ]);
  });
});

describe('suspend()', () => {
  it('runs its hooks once the running tick has finished', async () => {
    const app = await started([provider('A', [], { Every: [takes(50, 'tick'), 100], OnSuspend: () => note('saved') })]);
    await pass(110);
    expect(app.inspect().running).toEqual(['A.every']);
    expect([(await elapse(app.suspend())).ok, log]).toEqual([true, ['tick@150', 'saved@150']]);
  });

  it("fails, and suspends nothing, if that takes over the worker's timeout", async () => {
    const app = await started([provider('A', [], { Every: [never, 100, { timeout: 50 }], OnSuspend: says('saved') })]);
    const { errors } = await pass(100).then(() => elapse(app.suspend()));
    expect([messages(errors), elapsed(), app.lifecycle.suspended, log]).toEqual([
      [expect.stringContaining('A tick of A.every did not finish within 50 ms')],
      150,
      false,
      [],
    ]);
  });

  it('gives way to a stop', async () => {
    const app = await started([provider('A', [], { Every: [never, 100] })]);
    await pass(100);
    const report = app.suspend();
    void pass(10).then(() => app.stop());
    expect((await report).errors).toMatchObject([{ code: 'TIDEWELL_WRONG_STATE' }]);
  });

  it('does not wait for the tick that asks for it', async () => {
    const tick = () => sleep(10).then(async () => note(`ok: ${(await app.lifecycle.suspend()).ok}`));
    const app = await started([provider('A', [], { Every: [tick, 100] })]);
    await pass(1000);
    expect(log).toEqual(['ok: true@110']);
  });

  it('does not wait for a tick that is waiting in resumed(), until that goes on', async () => {
    async function tick({ resumed }: WorkerContext) {
      while (await resumed()) await takes(30, 'row')();
      note('told');
    }
    const app = await started([provider('A', [], { Every: [tick, 100], OnSuspend: () => note('saved') })]);
    await pass(110).then(() => elapse(app.suspend()));
    await pass(70).then(() => app.resume());
    await pass(10).then(() => elapse(app.suspend()));
    await elapse(app.stop());
    expect(log).toEqual(['row@130', 'saved@130', 'row@230', 'saved@230', 'told@230']);
  });
});

describe('@Cron', () => {
  const stamp = () => void log.push(new Date().toISOString().slice(5, 19));
  const cron = (now: string, ...hook: unknown[]) => (
    vi.setSystemTime(now),
    started([provider('A', [], { Cron: hook })])
  );
  const HOUR = 3_600_000;

  it('runs in its time zone, once on the night when the clocks go back', async () => {
    await cron('2027-10-30T00:00:00Z', stamp, '30 2 * * *', { timezone: 'Europe/Berlin' });
    await pass(50 * HOUR);
    expect(log).toEqual(['10-30T00:30:00', '10-31T00:30:00', '11-01T01:30:00']);
  });

  it('leaves out the times that a slow tick or a suspension overran, and lets a running tick finish', async () => {
    const app = await cron('2027-01-01T00:00:00Z', () => (stamp(), sleep(1500)), '* * * * * *');
    await pass(4600).then(() => app.suspend());
    await pass(2000).then(() => app.resume());
    await pass(500);
    expect(await elapse(app.stop())).toMatchObject({ ok: true, durationMs: 1400 });
    expect([log, vi.getTimerCount()]).toEqual([['01-01T00:00:01', '01-01T00:00:03', '01-01T00:00:07'], 0]);
  });

  it('follows the wall clock when that is set, and repeats no tick', async () => {
    await cron('2027-01-01T00:00:00Z', () => (stamp(), vi.setSystemTime(Date.now() - 5000)), '0 3 * * *', {
      timezone: 'UTC',
    });
    vi.setSystemTime('2027-01-01T02:59:00Z');
    await pass(HOUR);
    expect(log).toEqual(['01-01T03:00:00']);
  });

  it('waits quietly once its last time has passed', async () => {
    const app = await cron('2027-01-01T00:00:00Z', stamp, '0 0 0 1 1 * 2020');
    await pass(HOUR);
    expect([log, states(app), (await app.stop()).ok]).toEqual([[], ['A.cron running'], true]);
  });

  it.each([
    [['61 * * * *'], /The expression of @Cron on A.cron is '61 \* \* \* \*'.*minute: 61/],
    [['0 0 30 2 *'], /No date ever matches/],
    [['2027-01-01T00:00:00'], /not a date/],
    [[], /The expression of @Cron on A.cron is undefined/],
    [['@daily', { timezone: 'Mars/Olympus' }], /"timezone" of @Cron on A.cron is 'Mars\/Olympus'/],
    [['@daily', { once: true }], /@Cron on A.cron has no option 'once'/],
  ])('refuses %j', (args, message) => {
    expect(() => appOf([provider('A', [], { Cron: [stamp, ...args] })])).toThrow(message);
  });
});
