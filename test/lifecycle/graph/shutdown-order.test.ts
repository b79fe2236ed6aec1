import { expect, it } from 'vitest';
import { appOf, elapse, errorOf, node, started } from '../../support/index.js';
import { idle, log, provider, says, takes, useStory } from '../../support/story.js';

useStory();
const at = (name: string, order: number | undefined, inject: string[] = [], ms = 10) =>
  node(name, inject, { onShutdown: { name, order, run: takes(ms, name) } });

it('runs one order together, and each after the one before', async () => {
  await elapse((await started([at('c', 2), at('a', -1), at('b1', 0), at('b2', undefined), at('d', 10)])).stop());
  expect(log).toEqual(['a@10', 'b1@20', 'b2@20', 'c@30', 'd@40']);
});

it('moves a hook with no order to the tightest of several bounds', async () => {
  const providers = [
    at('db', undefined),
    at('low', 1, ['db']),
    at('high', 5, ['db']),
    at('three', 3),
    at('user', undefined, ['x', 'y']),
    at('x', -2),
    at('y', -6),
    at('four', -4),
  ];
  await elapse((await started(providers)).stop());
  expect(log).toEqual(['user@10', 'y@20', 'four@30', 'x@40', 'low@50', 'three@60', 'high@70', 'db@80']);
});

it('gives a provider one turn for each of its orders, and its clean-ups after the last', async () => {
  const hooks = {
    OnStart: ({ defer }) => defer(takes(10, 'clean-up')),
    OnShutdown: [takes(10, 'third'), 10],
    OnShutdown2: [takes(10, 'first'), 1],
    OnShutdown3: [takes(10, 'second'), 3],
    OnShutdown4: [takes(10, 'also second'), 3],
  };
  await elapse(
    (await started([provider('A', ['db'], hooks), at('two', 2), at('four', 4), at('db', undefined)])).stop(),
  );
  expect(log).toEqual([
    'first@10',
    'two@20',
    'second@30',
    'also second@40',
    'four@50',
    'third@60',
    'clean-up@70',
    'db@80',
  ]);
});

it('names the chain along which two orders conflict, and allows equal ones', () => {
  const error = errorOf(() => appOf([at('db', 1), node('repo', ['db']), at('api', 2, ['repo'])]));
  expect(error.message).toMatch(
    /^TIDEWELL_ORDER_CONFLICT: db \(order 1\) would run before api \(order 2\), but api depends on db: api -> repo -> db\.\n.*@OnDrain/,
  );
  expect(appOf([at('db', 1), at('api', 1, ['db'])]).state).toBe('idle');
});

it("finds a conflict in a factory's product, and rolls back in the graph's order", async () => {
  const { useClass } = provider('Db', [], { OnShutdown: [says('db'), 1] });
  const app = appOf([{ provide: 'db', useFactory: () => new useClass() }, at('api', 2, ['db'])]);
  await expect(elapse(app.start())).rejects.toMatchObject({
    message: expect.stringContaining('The start failed'),
    cause: { code: 'TIDEWELL_ORDER_CONFLICT' },
  });
  expect([log, (await app.stop()).reason]).toEqual([['api@10', 'db'], 'start failed']);
});

it('numbers hooks of one kind that share a name, and workers of any kind', async () => {
  const named = { name: 'x' };
  const app = await started([
    provider('A', [], {
      OnStart: [() => 0, named],
      OnStart2: [() => 0, named],
      OnShutdown: [() => 0, named],
      Background: [idle, named],
      Every: [idle, 10, named],
      Cron: [idle, '@daily', named],
    }),
  ]);
  expect(app.inspect().providers[0].hooks.map(({ name }) => name)).toEqual(['x', 'x#2', 'x', 'x', 'x#2', 'x#3']);
});
