import { createServer } from 'node:http';
import { CronTime } from 'cron';
import { Cron, Every, Lifecycle, OnShutdown } from 'tidewell';
import { createTestApp } from 'tidewell/testing';
import { afterEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { readCron } from '../../src/common/options/cron.js';
import { appOf, elapse, errorOf, never, node, sleep, started, useFakeTime } from '../support/index.js';
import { dial, get, LOCAL } from '../support/sockets.js';

const POD = { KUBERNETES_SERVICE_HOST: 'cluster' };
const on = (env: Record<string, string>) => Object.entries(env).forEach(([name, value]) => vi.stubEnv(name, value));
afterEach(() => void vi.unstubAllEnvs());

describe('the time of a stop', () => {
  useFakeTime();

  /** When the listeners close, when the drain gives up, and when a hook that hangs is given up on. */
  async function timesOf(env, options, { reason = 'SIGTERM', listens = true, timeout = undefined as any } = {}) {
    on(env);
    const times: number[] = [];
    let began = 0;
    const mark = () => times.push(Math.round(performance.now() - began));
    const app = appOf([node('db', [], { onShutdown: { timeout, run: () => (mark(), never()) } })], {
      drainDelay: undefined,
      ...options,
    });
    if (listens) app.lifecycle.intakes.add({ name: 'server:own', closeOn: 'listeners' });
    await app.start();
    app.servers.closing.addEventListener('abort', mark);
    void app.lifecycle.track(never());
    began = performance.now();
    await elapse(app.stop(reason)).then(mark);
    return times;
  }

  it.each([
    ['with no platform', {}, {}, [0, 20_000, 25_000]],
    ['on Kubernetes', POD, {}, [5000, 20_000, 25_000]],
    ['in a longer grace period', POD, { gracePeriod: '65s' }, [5000, 48_000, 58_000]],
    ['in a shorter one', POD, { gracePeriod: '7.2s' }, [2000, 4800, 6000]],
    ['on Cloud Run', { K_SERVICE: 'shop' }, {}, [0, 6667, 8333]],
    ['on Knative, which is Kubernetes', { ...POD, K_SERVICE: 'shop' }, {}, [5000, 20_000, 25_000]],
    [
      'on Railway, by its variable',
      { RAILWAY_REPLICA_ID: '1', RAILWAY_DEPLOYMENT_DRAINING_SECONDS: '6' },
      {},
      [0, 4000, 5000],
    ],
    ['on Fly.io, whose short default may have been raised', { FLY_MACHINE_ID: '1' }, {}, [0, 20_000, 25_000]],
    [
      'with a drainTimeout that the platform does not allow',
      { K_SERVICE: 'shop' },
      { drainTimeout: '20s' },
      [0, 20_000, 25_000],
    ],
    ['with a shutdownTimeout', { K_SERVICE: 'shop' }, { shutdownTimeout: '50s' }, [0, 40_000, 50_000]],
    ['with a hookTimeout', {}, { hookTimeout: '8s' }, [0, 17_000, 25_000]],
  ])('is shared out %s', async (_, env, options, expected) => {
    expect(await timesOf(env, options)).toEqual(expected.map((ms) => expect.closeTo(ms, -1)));
  });

  it("leaves a hook's own timeout out of the drain", async () => {
    expect(await timesOf({}, {}, { timeout: '9s' })).toEqual([0, 16_000, 25_000]);
  });

  it.each([
    ['is cut in time for the hooks on Cloud Run', { K_SERVICE: 'shop' }, {}, 6667, false],
    ['has the time that Heroku allows', { DYNO: 'worker.1' }, {}, 20_000, false],
    ['has the time of a long grace period', {}, { gracePeriod: '10m' }, 60_000, true],
  ])('has a worker with no timeout that %s', async (_, env, options, ms, ok) => {
    on(env);
    class Reports {
      @Every(10) send() {
        return sleep(60_000);
      }
      @OnShutdown close() {}
    }
    const app = await started([Reports], options);
    await vi.advanceTimersByTimeAsync(10);
    expect(await elapse(app.stop('SIGTERM'))).toMatchObject({ ok, durationMs: expect.closeTo(ms, -1) });
  });

  it("is not held to the platform's grace period if the app stops by itself", async () => {
    expect(await timesOf({ CLOUD_RUN_JOB: 'report' }, {}, { reason: 'done' })).toEqual([0, 20_000, 25_000]);
  });

  it.each([
    ['is not served in a pod where nothing listens', POD, {}, { listens: false }, 0],
    ['is served as set where nothing listens', POD, { drainDelay: 700 }, { listens: false }, 700],
    ['is skipped on SIGINT', POD, { drainDelay: 700 }, { reason: 'SIGINT' }, 0],
    [
      'is served on SIGINT where that is the stop signal',
      { FLY_MACHINE_ID: '1' },
      { drainDelay: 700 },
      { reason: 'SIGINT' },
      700,
    ],
  ])('has a drain delay that %s', async (_, env, options, how, expected) => {
    expect((await timesOf(env, options, how))[0]).toBe(expected);
  });

  it.each([
    [{}, {}, []],
    [
      POD,
      {},
      [
        /^notice Kubernetes allows a stop 30 s by default\. .* 25 s: a drain delay of 5 s if something listens, up to 15 s for running work/,
      ],
    ],
    [
      POD,
      { drainTimeout: '60s' },
      [/^warning .*Raise terminationGracePeriodSeconds to .*, and set the option gracePeriod/],
    ],
    [
      POD,
      { drainTimeout: '60s', gracePeriod: '90s' },
      [/^notice Kubernetes, by the option gracePeriod, allows a stop 90 s/],
    ],
    [POD, { shutdownTimeout: '3s' }, [/3 s: a drain delay of 1 s if something listens, up to 1.6 s/]],
    [{ K_SERVICE: 'shop' }, { gracePeriod: '60s' }, [/^warning Cloud Run allows a stop 10 s, .*Remove the option/]],
    [{}, { gracePeriod: 120 }, [/^warning .*For seconds, write '120s'$/]],
    [
      { RAILWAY_REPLICA_ID: '1' },
      {},
      [/^warning Railway allows a stop 0 ms by default.*RAILWAY_DEPLOYMENT_DRAINING_SECONDS to 30 s$/],
    ],
    [
      { K_SERVICE: 'shop' },
      { drainTimeout: '20s' },
      [/^warning Cloud Run allows a stop 10 s, .*Lower the time limits/],
    ],
    [{ AWS_LAMBDA_FUNCTION_NAME: 'shop' }, {}, [/^notice Lambda allows a stop 500 ms/]],
  ])('is told once at the start, with %o and %o', async (env, options, lines) => {
    on(env);
    const { events } = await started([], { drainDelay: undefined, ...options });
    const told = events.flatMap((event) => ('message' in event ? `${event.type} ${event.message}` : []));
    expect(told).toEqual(lines.map((line) => expect.stringMatching(line)));
  });
});

describe('the time of a start', () => {
  useFakeTime();
  const migrates = (name: string, inject: string[], run: () => unknown) =>
    node(name, inject, { onStart: { timeout: '10m', run } });

  it("grows to fit a chain of hooks' own timeouts", async () => {
    const app = appOf([migrates('a', [], () => sleep(590_000)), migrates('b', ['a'], () => sleep(590_000))]);
    await elapse(app.start());
    expect(app.state).toBe('running');
  });

  it.each([
    [undefined, 660_000],
    ['3m', 180_000],
  ])('still ends a hook that hangs, with startTimeout %s', async (startTimeout, ms) => {
    const providers = [migrates('a', [], () => 0), migrates('b', [], () => 0), node('c', [], { onStart: never })];
    const app = appOf(providers, { startTimeout, hookTimeout: 0 });
    const began = performance.now();
    await expect(elapse(app.start())).rejects.toThrow(/It was waiting for c\.onStart/);
    expect(performance.now() - began).toBeCloseTo(ms, -1);
  });
});

it.each([
  [{ DYNO: 'web.1' }, undefined, 95_000],
  [POD, undefined, 65_000],
  [POD, 7000, 7000],
  [{}, undefined, 5000],
])(
  "outlasts the balancer's keep-alive with %o, unless the server has its own: %s",
  async (env, keepAliveTimeout, expected) => {
    on(env);
    const server = createServer({ keepAliveTimeout });
    await (await started([])).servers.listen(server, LOCAL);
    expect(server.keepAliveTimeout).toBe(expected);
  },
);

it("closes a test app's idle sockets with no grace", async () => {
  const app = await createTestApp({ providers: [] }, { drainTimeout: 450 }).start();
  const client = await dial(
    (
      await app.servers.listen(
        createServer((_, reply) => reply.end('ok')),
        LOCAL,
      )
    ).port,
  );
  await client.send(get()).then(() => client.got('ok'));
  // The grace would outlast the drain.
  expect((await app.stop()).ok).toBe(true);
});

describe('@Cron', () => {
  useFakeTime();

  it.each([
    ['0 0/20 * * * *', undefined, ['00:20', '00:40', '01:00']],
    ['5/25 * * * *', '', ['00:05', '00:30', '00:55']],
    [' "0 0 9 1/1 * *"\r', " 'Asia/Tokyo'\r", ['00:00', '00:00', '00:00']],
  ])('reads %j in the zone %j', async (expression, timezone, expected) => {
    vi.setSystemTime('2026-03-01T00:01:00Z');
    const times: string[] = [];
    class Reports {
      @Cron(expression, { timezone }) send() {
        times.push(new Date().toISOString().slice(11, 16));
      }
    }
    await started([Reports]);
    while (times.length < 3) await vi.advanceTimersToNextTimerAsync();
    expect(times).toEqual(expected);
  });
});

it.each(['0 0 0 1/1 * 1', '@weekdays'])('has %s due on the same days as the cron package', async (expression) => {
  const saturday = new Date('2026-02-28T12:00:00Z');
  const expected = new CronTime(expression, 'UTC').getNextDateFrom(saturday, 'UTC').toMillis();
  expect(readCron(expression, 'UTC', 'here')(saturday.getTime())).toBe(expected);
});

it('refuses a graph of transients that explodes', () => {
  const level = (depth: number) =>
    ['a', 'b'].map((side) => ({
      ...node(side + depth, depth ? [`a${depth - 1}`, `b${depth - 1}`] : []),
      scope: 'transient',
    }));
  const providers = [...Array.from({ length: 40 }, (_, depth) => level(depth)).flat(), node('root', ['a39'])];
  expect(errorOf(() => appOf(providers as any)).message).toMatch(
    /^TIDEWELL_BAD_PROVIDER: .*more than 100000 .*singletons/,
  );
});

it('refuses tasks from an endless generator, and begins none', async () => {
  const task = vi.fn();
  function* endless() {
    for (;;) yield task;
  }
  await expect((await started([])).get(Lifecycle).tasks(endless(), { concurrency: 2 })).rejects.toThrow(
    /million tasks/,
  );
  expect(task).not.toHaveBeenCalled();
});

describe('TIDEWELL_GRACE_SECONDS', () => {
  async function linesWith(value: string, options = {}) {
    vi.stubEnv('TIDEWELL_GRACE_SECONDS', value);
    onTestFinished(() => void vi.unstubAllEnvs());
    const app = await started([], options);
    return [...app.eventsOf('notice'), ...app.eventsOf('warning')].map(({ message }) => message);
  }

  it.each([
    ['60', {}, 'The platform, by TIDEWELL_GRACE_SECONDS, allows a stop 60 s. Shutdown will take at most 55 s'],
    ['"60"\r', {}, 'The platform, by TIDEWELL_GRACE_SECONDS, allows a stop 60 s.'],
    [
      '60',
      { gracePeriod: '12s' },
      'The platform, by the option gracePeriod, allows a stop 12 s. Shutdown will take at most 10 s',
    ],
    ['60s', {}, 'allows a stop 60 s.'],
    ['soon', { gracePeriod: '12s' }, 'allows a stop 12 s.'],
  ])('of %j, with the options %j', async (value, options, line) => {
    expect(await linesWith(value, options)).toEqual([expect.stringContaining(line)]);
  });

  it.each(['1m', '-5', '$(GRACE)'])('of %j fails the start', async (value) => {
    await expect(linesWith(value)).rejects.toThrow(
      /TIDEWELL_BAD_OPTION: The variable TIDEWELL_GRACE_SECONDS is .* Use a number of seconds/,
    );
  });

  it('is unset if it is empty', async () => {
    expect(await linesWith('')).toEqual([]);
  });
});
