import { createServer } from 'node:http';
import { mountHealth } from 'tidewell';
import { expect, it } from 'vitest';
import { started, until } from '../support/index.js';
import { dial, get, LOCAL } from '../support/sockets.js';

/** Requests that are pipelined in one write arrive in one turn of the event loop. */
async function serve() {
  const app = await started([]);
  const { port } = await app.servers.listen(mountHealth(createServer(), app.health), LOCAL);
  async function ask(count = 1) {
    const client = await dial(port);
    const bodies = () => client.text.match(/\{"status".*?(?=HTTP\/|$)/gm) ?? [];
    await client.send(get('/readyz').repeat(count));
    await until(() => bodies().length === count);
    return bodies().map((body) => JSON.parse(body));
  }
  return { app, ask };
}

it('answers the first request of a turn at once, and the rest from one run that begins after they came', async () => {
  const { app, ask } = await serve();
  let runs = 0;
  app.health.addReadiness('db', () => ({ status: 'up', run: ++runs }));
  const runsOf = async (count) => (await ask(count)).map(({ info }) => info.db.run);
  expect([await runsOf(5), await runsOf(1), await runsOf(3)]).toEqual([[1, 2, 2, 2, 2], [3], [4, 5, 5]]);
});

it('reuses a reply only while the same probes find the same', async () => {
  const { app, ask } = await serve();
  const details = async () => (await ask())[0].details;
  let isUp = true;
  const remove = app.health.addReadiness('a', () => isUp);
  expect([await details(), await details()]).toEqual(Array(2).fill({ a: { status: 'up' } }));
  isUp = false;
  expect(await details()).toEqual({ a: { status: 'down' } });
  isUp = true;
  expect(await details()).toEqual({ a: { status: 'up' } });
  remove();
  app.health.addReadiness('b', () => true);
  expect(await details()).toEqual({ b: { status: 'up' } });
});
