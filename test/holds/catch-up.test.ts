import { LEASES } from 'tidewell/leases';
import { beforeEach, describe, expect, it, vi } from 'vitest';
import { boom, elapse, never, sleep, started } from '../support/index.js';
import { log, pass, provider, useStory } from '../support/story.js';
import { warnings } from './support.js';

useStory();

let lease: { token: number; until: number; previous?: object };
let ticks: Map<string, { term: number; time: number }>;
beforeEach(() => {
  vi.setSystemTime('2030-01-01T02:59:50Z');
  lease = { token: 0, until: 0 };
  ticks = new Map();
});

/** A store on the fake clock. `beforeWrite` may delay or fail each write of a tick. */
function storeOf({ keepsTicks = true, beforeWrite = (): unknown => undefined } = {}) {
  const holds = (token: number) => token === lease.token && lease.until > Date.now();
  const ofTicks = {
    termBefore: () => lease.previous,
    read: async (_, schedule: string) => ticks.get(schedule),
    write: async (_, schedule: string, term: number, time: number) => (
      await beforeWrite(),
      holds(term) && !!ticks.set(schedule, { term, time })
    ),
  };
  return {
    ttl: 3000,
    async acquire() {
      if (lease.until > Date.now()) return undefined;
      const previous = { term: lease.token || undefined, endedAt: lease.until || undefined };
      lease = { token: lease.token + 1, until: Date.now() + 3000, previous };
      return lease.token;
    },
    renew: async (_, token: number) => holds(token) && !!(lease.until = Date.now() + 3000),
    release: async (_, token: number) => void (holds(token) && (lease.until = Date.now())),
    ticks: keepsTicks ? ofTicks : undefined,
  };
}

const NIGHTLY = '0 3 * * *';

function replica(name: string, { cron = NIGHTLY, store = storeOf(), takes = 0, options = {}, appOptions = {} } = {}) {
  const tick = ({ scheduledAt }) => (log.push(`${name} ${scheduledAt.toISOString().slice(11, 19)}`), sleep(takes));
  const reports = provider('Reports', [], { Cron: [tick, cron, { lease: 'reports', timezone: 'UTC', ...options }] });
  return started([reports, { provide: LEASES, useValue: store }], appOptions);
}

/** The first replica holds the lease for `held` ms, and nobody holds it for the next `gap` ms. */
async function handOver(first: Promise<any>, held: number, gap: number, end = 'stop') {
  const app = await first;
  await pass(held);
  await elapse(app[end]());
  await pass(gap);
}

describe('a tick that falls due while nobody holds the lease', () => {
  it('is run once by the next holder, which logs that', async () => {
    await handOver(replica('a'), 5000, 20_000);
    const next = replica('b');
    await handOver(next, 5000, 0);
    await handOver(replica('c'), 5000, 0);
    expect(log).toEqual(['b 03:00:00']);
    expect((await next).eventsOf('notice').map(({ message }) => message)).toContain(
      'schedule:Reports.cron catches up on its tick of 2030-01-01T03:00:00.000Z, which no replica has run',
    );
  });

  it('is run also if the holder was killed, and its lease had not run out yet', async () => {
    await handOver(replica('a'), 9000, 0, 'terminate');
    await handOver(replica('b'), 5000, 0);
    expect(log).toEqual(['b 03:00:00']);
  });

  it('gives one run for several, and the others are logged', async () => {
    await handOver(replica('a', { cron: '*/5 * * * * *' }), 1000, 16_000);
    const next = await replica('b', { cron: '*/5 * * * * *' });
    await pass(4000);
    expect([log, warnings(next)]).toEqual([
      ['b 03:00:05', 'b 03:00:10'],
      [expect.stringMatching(/skips its ticks from \S+02:59:55\S+ to \S+03:00:00/)],
    ]);
  });

  it.each([
    [{}, {}, 71_000],
    [{ catchUp: '5s' }, {}, 11_000],
    [{}, { intakes: { rules: { 'schedule:*': { catchUp: '5s' } } } }, 11_000],
  ])('is logged and left out if it is older than catchUp: %j %j', async (options, appOptions, gap) => {
    await handOver(replica('a'), 5000, gap);
    const next = await replica('b', { options, appOptions });
    await pass(5000);
    expect([log, warnings(next)]).toEqual([
      [],
      [expect.stringMatching(/skips its tick of \S+03:00:00.*older than catchUp/)],
    ]);
  });

  it.each([
    ['with catchUp: 0', () => ({ options: { catchUp: 0 } })],
    ["with a store of the app's own", () => ({ store: storeOf({ keepsTicks: false }) })],
  ])('is left out %s', async (_, settings) => {
    await handOver(replica('a'), 5000, 20_000);
    await handOver(replica('b', settings()), 5000, 0);
    expect(log).toEqual([]);
  });

  it('is left out by the first holder that the lease ever had', async () => {
    await pass(20_000);
    await handOver(replica('a'), 5000, 0);
    expect(log).toEqual([]);
  });

  it('is run also after a term that came too late to be used', async () => {
    await handOver(replica('a'), 5000, 10_000);
    const store = storeOf();
    const acquire = store.acquire.bind(store);
    store.acquire = () => ((store.acquire = acquire), sleep(1200).then(acquire));
    await handOver(replica('b', { store }), 5000, 0);
    expect(log).toEqual(['b 03:00:00']);
  });

  it('is run after a holder that stores no ticks', async () => {
    await handOver(replica('old', { store: storeOf({ keepsTicks: false }) }), 5000, 20_000);
    await handOver(replica('b'), 5000, 0);
    expect(log).toEqual(['b 03:00:00']);
  });
});

describe('a tick that was begun is not run again', () => {
  it('after its holder was killed in the middle of it', async () => {
    await handOver(replica('a', { takes: 60_000 }), 10_500, 0, 'terminate');
    await handOver(replica('b'), 5000, 0);
    expect(log).toEqual(['a 03:00:00']);
  });

  it('if a holder that stores no ticks ran it, between two that do', async () => {
    await handOver(replica('a'), 2000, 0);
    await handOver(replica('old', { store: storeOf({ keepsTicks: false }) }), 10_000, 0);
    const next = replica('b');
    await handOver(next, 5000, 0);
    expect([log, warnings(await next)]).toEqual([
      ['old 03:00:00'],
      [expect.stringMatching(/does not catch up on its tick of \S+03:00:00.*not known/)],
    ]);
  });

  it('by a holder whose clock is behind', async () => {
    await handOver(replica('a'), 11_000, 0);
    vi.setSystemTime('2030-01-01T02:59:55Z');
    lease.until = Date.now();
    await handOver(replica('b'), 10_000, 0);
    expect(log).toEqual(['a 03:00:00']);
  });
});

describe('a tick that cannot be stored', () => {
  it('runs once a later write has succeeded', async () => {
    const failures = [undefined, boom, boom];
    const beforeWrite = () => Promise.resolve(failures.shift()).then((error) => error && Promise.reject(error));
    await handOver(replica('a', { store: storeOf({ beforeWrite }) }), 15_000, 0);
    expect(log).toEqual(['a 03:00:00']);
  });

  it('is logged when its lease is lost, and is left to the next holder', async () => {
    const writes = [() => undefined, never];
    const store = storeOf({ beforeWrite: () => writes.shift()?.() });
    const first = await replica('a', { store });
    await pass(10_500);
    store.renew = store.acquire = () => Promise.reject(boom);
    await handOver(replica('b'), 5000, 0);
    expect([log, warnings(first)]).toEqual([
      ['b 03:00:00'],
      [expect.stringMatching(/skips its tick of \S+03:00:00.*did not confirm/)],
    ]);
  });
});
