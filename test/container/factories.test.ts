import { OnShutdown, type HookContext } from 'tidewell';
import { container as root } from 'tsyringe';
import { describe, expect, it } from 'vitest';
import { aborted, appOf, boom, elapse, errorOf, never, sleep, throwing } from '../support/index.js';
import { elapsed, log, note, pass, useStory } from '../support/story.js';

useStory();

/** Fails once, hangs until its signal aborts, and then succeeds. */
function vault(more = {}) {
  let attempt = 0;
  const useFactory = async (address: string, { signal }: HookContext) => {
    note(`attempt ${++attempt}`);
    if (attempt === 1) throw boom;
    if (attempt === 2) await aborted(signal).then(throwing(new Error('gave up')));
    return { secret: `of ${address}` };
  };
  const limits = { timeout: 100, retry: { attempts: 3, delay: 10 } };
  return [
    { provide: 'address', useValue: 'vault' },
    { provide: 'secrets', inject: ['address'], useFactory, ...limits, ...more },
  ];
}
const ATTEMPTS = ['attempt 1@0', 'attempt 2@10', 'attempt 3@130'];
const late = (more = {}) => ({
  provide: 'pool',
  timeout: 100,
  useFactory: ({ defer }: HookContext) => (defer(() => note('deferred')), sleep(150).then(() => ({}))),
  onShutdown: () => note('closed'),
  ...more,
});

describe('a factory with a timeout or retry', () => {
  it('is tried again, and its dependents wait for it', async () => {
    const app = appOf([...vault(), { provide: 'user', inject: ['secrets'], useFactory: ({ secret }) => note(secret) }]);
    await elapse(app.start());
    expect(log).toEqual([...ATTEMPTS, 'of vault@130']);
  });

  it('fails the start with its last error', async () => {
    const app = appOf(vault({ retry: { attempts: 2, delay: 10 } }));
    await expect(elapse(app.start())).rejects.toThrow(
      'secrets failed: TIDEWELL_TIMEOUT: secrets did not finish within 100 ms',
    );
  });

  it('is not tried again once the app stops', async () => {
    const app = appOf(vault());
    const start = expect(app.start()).rejects.toMatchObject({ code: 'TIDEWELL_START_ABORTED' });
    await pass(50);
    await elapse(app.stop());
    await start;
    expect([log, elapsed()]).toEqual([ATTEMPTS.slice(0, 2), 50]);
  });

  it.each([
    ['the rollback waits for it', {}, ['closed@150', 'deferred@150']],
    ['the rollback is over', { hookTimeout: 10 }, ['deferred@110', 'closed@150']],
  ])('has its late product stopped if %s', async (_, options, story) => {
    await expect(elapse(appOf([late()], options).start())).rejects.toThrow('pool did not finish');
    await pass(1000);
    expect(log).toEqual(story);
  });

  it('keeps a late product, and makes no second one', async () => {
    const app = appOf([late({ retry: {} })]);
    await elapse(app.start());
    await elapse(app.stop());
    expect(log).toEqual(['closed@150', 'deferred@150']);
  });

  it('is not tried again for a mistake in the hooks of its product', async () => {
    class Wrong {
      @OnShutdown({ order: 'first' as never }) close() {}
    }
    const app = appOf([{ provide: 'wrong', retry: {}, useFactory: async () => (note('made'), new Wrong()) }]);
    await expect(elapse(app.start())).rejects.toThrow('TIDEWELL_BAD_OPTION');
    expect(log).toEqual(['made@0']);
  });

  it('may take longer than the default startTimeout', async () => {
    const app = appOf([{ provide: 'slow', timeout: '10min', useFactory: () => sleep(300_000) }]);
    await elapse(app.start());
    expect(app.state).toBe('running');
  });

  it("is awaited through its attempts by a tsyringe container's factory", async () => {
    const container = root
      .createChildContainer()
      .register('user', { useFactory: (inner) => inner.resolve<any>('secrets').secret });
    const app = appOf([...vault(), { provide: 'api', inject: ['user'], useFactory: note }], { container });
    await elapse(app.start());
    expect(log.at(-1)).toBe('of vault@130');
  });

  it('is tried again in a scope', async () => {
    const app = appOf(vault({ scope: 'request' }));
    await elapse(app.start());
    const both = app.scopes.run((scope) => Promise.all([scope.resolve('secrets'), scope.resolve('secrets')]));
    expect([await elapse(both), log]).toEqual([[{ secret: 'of vault' }, { secret: 'of vault' }], ATTEMPTS]);
  });

  it('has its late product stopped after the end of its scope', async () => {
    const app = appOf([late({ scope: 'request' })]);
    await elapse(app.start());
    await expect(elapse(app.scopes.run((scope) => scope.resolve('pool')))).rejects.toThrow('pool did not finish');
    await pass(1000);
    expect(log.toSorted()).toEqual(['closed@150', expect.stringMatching(/^deferred/)]);
  });
});

it.each([
  [{}, 0],
  [{ timeout: undefined }, 1],
  [{ retry: {} }, 1],
])('gives a factory with %o this many arguments: %i', async (limits, count) => {
  const app = appOf([{ provide: 'count', useFactory: (...args) => args.length, ...limits }]);
  await elapse(app.start());
  expect(app.get('count')).toBe(count);
});

it.each([
  [{ useValue: 1, timeout: 5 }, 'has "timeout" without useFactory'],
  [{ useFactory: never, retry: 3 }, 'Option "retry" of the provider of wrong'],
])('refuses %o', (recipe, message) => {
  expect(errorOf(() => appOf([{ provide: 'wrong', ...recipe } as never])).message).toContain(message);
});
