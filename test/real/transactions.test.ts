import { describe, expect, it } from 'vitest';
import { examplesOf } from '../support/manual.js';
import { script } from '../support/processes.js';
import { postgres } from './services.js';

const SERVE = {
  Express: `const web = require('express')(); exports.routeInExpress(web, orders);
    await app.servers.listen(require('http').createServer(web), local);`,
  Fastify: `const web = require('fastify')(); exports.routeInFastify(web, orders);
    await require('tidewell/fastify').serveFastify(app.servers, web, local);`,
};

describe.each(Object.entries(SERVE))('the first example of the page on scopes, in %s', (_, serve) => {
  it('replies 201 only for an order that is saved', async () => {
    const server = await postgres();
    await server.query('create table orders (item text unique deferrable initially deferred)');
    await server.query("create table stock as select * from (values ('pen', 50), ('ink', 0)) as given (item, count)");
    const [providers, routes] = examplesOf('scopes.md');
    const run = script(
      `{ ${providers} } { ${routes} }
      const local = { port: 0, host: '127.0.0.1' };
      bootstrap(exports.AppModule).then(async (app) => { const orders = app.get(exports.Orders); ${serve} });`,
      { env: { DATABASE_URL: server.url } },
    );
    const port = await run.port();
    const order = async (item: string) =>
      (await fetch(`http://127.0.0.1:${port}/orders/${item}`, { method: 'POST' })).status;

    expect([await order('pen'), await order('ink')]).toEqual([201, 409]);
    // Only the commit finds that these are duplicates. They are more than the pool has connections.
    const duplicates = await Promise.all(Array.from({ length: 15 }, () => order('pen')));
    expect(new Set(duplicates)).toEqual(new Set([500]));
    expect(await server.query('select item from orders')).toEqual([{ item: 'pen' }]);
    expect(await server.query("select count from stock where item = 'pen'")).toEqual([{ count: 49 }]);
    run.child.kill();
    expect(await run.exit).toBe(0);
  });
});
