import { Lifecycle } from 'tidewell';
import { LEASES } from 'tidewell/leases';
import { createTestApp, memoryLeases } from 'tidewell/testing';
import { describe, expect, it, vi } from 'vitest';
import { elapse, errorOf, node } from '../support/index.js';
import { log, pass, provider, says, useStory } from '../support/story.js';

useStory();

const outbox = (name: string, options: object = { lease: 'outbox' }) =>
  provider('Outbox', [], { Every: [says(name), 1000, options] });
const LEASED = { provide: LEASES, useFactory: () => (log.push('store'), memoryLeases()) };

describe('only()', () => {
  it.each([
    ['a decorator', outbox('tick'), {}],
    ['a rule', outbox('tick', {}), { intakes: { rules: { '*': { lease: 'outbox' } } } }],
  ])('keeps LEASES for the lease of %s', async (_, leased, options) => {
    const app = await elapse(
      createTestApp({ providers: [leased, LEASED] }, options)
        .only('Outbox')
        .start(),
    );
    await pass(1500);
    await elapse(app.stop());
    expect(log).toEqual(['store', 'tick']);
  });

  it('leaves LEASES out if no provider of the slice has a lease', async () => {
    const app = await elapse(
      createTestApp({ providers: [outbox('tick'), LEASED, node('api')] })
        .only('api')
        .start(),
    );
    await elapse(app.stop());
    expect(log).toEqual([]);
  });

  it('is blamed for what it has left out', async () => {
    const app = await createTestApp({ providers: [node('api'), node('mailer')] })
      .only('api')
      .compile();
    expect(errorOf(() => app.get('mailer')).message).toContain('only() has left it out');
    expect(errorOf(() => app.get('unknown')).message).toContain('no module of this app provides it');
  });

  it('is blamed for LEASES if a lease shows only when the app runs', async () => {
    const useFactory = ({ intakes }: Lifecycle) =>
      intakes.add({ name: 'queue', lease: 'queue', open() {}, close() {} });
    const builder = createTestApp({ providers: [{ provide: 'queue', inject: [Lifecycle], useFactory }, LEASED] });
    await expect(elapse(builder.only('queue').start())).rejects.toThrow(/needs LEASES.*only\(\) has left it out/);
  });
});

describe('memoryLeases', () => {
  const replica = (leases, leased) =>
    elapse(
      createTestApp({ providers: [leased] })
        .overrideProvider(LEASES)
        .useValue(leases)
        .start(),
    );

  it('lets one of two apps run a schedule, and the other take over', async () => {
    const leases = memoryLeases();
    const [first, second] = [await replica(leases, outbox('first')), await replica(leases, outbox('second'))];
    await pass(5000);
    expect(new Set(log.splice(0))).toEqual(new Set(['first']));
    await elapse(first.stop());
    await pass(5000);
    await elapse(second.stop());
    expect(new Set(log)).toEqual(new Set(['second']));
  });

  it('lets a lease expire, and refuses its old token', async () => {
    const leases = memoryLeases({ ttl: 1000 });
    expect([await leases.acquire('a', ''), await leases.acquire('a', ''), await leases.acquire('b', '')]).toEqual([
      1,
      undefined,
      1,
    ]);
    await pass(999);
    expect(await leases.renew('a', 1)).toBe(true);
    await pass(1000);
    expect([await leases.renew('a', 1), await leases.acquire('a', '')]).toEqual([false, 2]);
    await leases.release('a', 1);
    expect(await leases.renew('a', 2)).toBe(true);
  });

  it('has the next app catch up on a cron tick that fell between two', async () => {
    vi.setSystemTime(new Date('2030-01-01T00:00:50Z'));
    const leases = memoryLeases();
    const report = (name: string) => provider('Report', [], { Cron: [says(name), '* * * * *', { lease: 'report' }] });
    const first = await replica(leases, report('first'));
    await pass(65_000);
    await elapse(first.stop());
    await pass(10_000);
    const second = await replica(leases, report('second'));
    await pass(1000);
    await elapse(second.stop());
    expect(log).toEqual(['first', 'second']);
  });
});
