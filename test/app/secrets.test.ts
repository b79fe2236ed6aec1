import { describe, expect, it } from 'vitest';
import { appOf, node, started, throwing, until } from '../support/index.js';
import { dial, get, LOCAL } from '../support/sockets.js';
import { provider } from '../support/story.js';

function recorder() {
  const lines: { fields: any; message: string }[] = [];
  const write = (fields, message: string) => void lines.push({ fields, message });
  return { lines, info: write, warn: write, error: write };
}

const failing = (error: Error) => node('db', [], { readiness: throwing(error) });

describe.each([
  ['postgres://shop:SECRET@db/shop', 'postgres://shop:***@db/shop'],
  ['postgres://shop@server:SE/C@RET@db/shop', 'postgres://shop@server:***@db/shop'],
  [
    'sqlserver://db:1433;user=shop;password=SECRET;encrypt=true',
    'sqlserver://db:1433;user=shop;password=***;encrypt=true',
  ],
  ['Server=db; Pwd={SE;CRET}', 'Server=db; Pwd=***'],
  ["host=db password='SE CRET' port=5432", 'host=db password=*** port=5432'],
  [
    'https://api/x?page=2&access_token=SECRET&X-Amz-Signature=SECRET',
    'https://api/x?page=2&access_token=***&X-Amz-Signature=***',
  ],
  ['http://db:8080/users/a@example.com?page=2', 'http://db:8080/users/a@example.com?page=2'],
])('the text %s', (text, shown) => {
  it("is masked in the log's message, in its error and in that error's cause", async () => {
    const logger = recorder();
    const app = await started([failing(new Error(text, { cause: new TypeError(text) }))], { logger });
    await app.health.readiness();
    const { message, fields } = logger.lines.at(-1)!;
    expect([message, fields.err.message, String(fields.err.cause)]).toEqual([
      `readiness probe db.readiness is down: ${shown}`,
      shown,
      `TypeError: ${shown}`,
    ]);
    expect(fields.err.stack).toContain(shown);
  });

  it("is masked in a health route's message and details", async () => {
    const detailed = node('api', [], { readiness: () => ({ status: 'up', url: text }) });
    const app = await started([failing(new Error(text)), detailed], { health: { exposeErrors: true } });
    const { details } = await app.health.readiness();
    expect([details['db.readiness'].message, details['api.readiness'].url]).toEqual([shown, shown]);
  });
});

it("leaves the app's own error as it was", async () => {
  const error = new Error('redis://:SECRET@cache');
  await (await started([failing(error)], { logger: recorder() })).health.readiness();
  expect(error.message).toBe('redis://:SECRET@cache');
});

it('keeps a log line short, whatever names it has', async () => {
  const logger = recorder();
  const app = await started([], { logger, drainTimeout: 10 });
  for (let count = 0; count < 8; count++)
    void app.lifecycle.track(new Promise(() => undefined), { name: `${count}`.repeat(15_000) });
  await app.stop();
  expect(Math.max(...logger.lines.map(({ message }) => message.length))).toBeLessThan(2000);
});

it('shares one snapshot among the requests for /statusz that come in one packet', async () => {
  let snapshots = 0;
  const app = appOf([provider('Cache', [], { OnInspect: () => snapshots++ })], { health: { ...LOCAL, status: true } });
  await app.start();
  const client = await dial(Number(app.eventsOf('listening')[0].address.split(':')[1]));
  await client.send(get('/statusz').repeat(100));
  await until(() => client.text.split('HTTP/1.1 200').length > 100);
  expect(snapshots).toBe(1);
});

// With a pattern that backtracks, these two run into the test's time limit.
it('masks text that is made to be slow', async () => {
  const text = ['://:', '://a', '?a', '&key', ' password={', " pwd='", '@']
    .map((part) => part.repeat(100_000))
    .join(' ');
  const app = await started([failing(new Error(`${'://:'.repeat(500_000)}= ${text}`))], {
    health: { exposeErrors: true },
  });
  expect((await app.health.readiness()).status).toBe('error');
});

it('matches a pattern with many stars', async () => {
  const app = await started([], { intakes: { rules: { [`${'*a'.repeat(30)}*b`]: { stalledAfter: 1 } } } });
  expect(app.lifecycle.intakes.add({ name: 'a'.repeat(100) }).name).toHaveLength(100);
});
