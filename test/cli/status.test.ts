import { createServer } from 'node:http';
import { mountHealth } from 'tidewell';
import { expect, it } from 'vitest';
import { appOf, gate, never, node, started, throwing, until } from '../support/index.js';
import { CLI, freePort, node as run, tidewell } from '../support/processes.js';
import { LOCAL } from '../support/sockets.js';
import { provider } from '../support/story.js';

const probed = (more = {}) => ({ health: { ...LOCAL, status: true, ...more } });
const urlOf = async (app) => `http://${(await until(() => app.eventsOf('listening')[0])).address}`;

it('shows the hook that a start is stuck in, and what waits for it', async () => {
  const app = appOf([node('db\u001b[31m', [], { onStart: never }), node('orders', ['db\u001b[31m'])], probed());
  app.start().catch(() => undefined);
  const { code, out } = await tidewell('status', await urlOf(app));
  expect([code, out]).toEqual([
    0,
    expect.stringMatching(
      /^The app is starting\n\nRunning:\n {2}\S+ m?s {2}start {2}db\\u001b\[31m.onStart, which holds up orders\n/,
    ),
  ]);
});

it('shows the work, the holds and the probes of a running app, and what its drain waits for', async () => {
  const app = await started([node('db', [], { readiness: () => false })], probed());
  const [mail, job] = [app.lifecycle.intakes.add({ name: 'queue:mail' }), gate()];
  await app.lifecycle.intakes.add({ name: 'queue:logs' }).pause();
  void mail.run(() => job, { name: 'job 7' });
  await app.health.readiness();
  const { out } = await tidewell('status', await urlOf(app));
  for (const line of [
    /queue:mail {2}job 7/,
    /held: pause\(\) +0 running +none finished +queue:logs/,
    /down {2}readiness {2}db.readiness/,
  ])
    expect(out).toMatch(line);

  void app.stop('SIGTERM');
  const watching = run([CLI, 'status', '--watch', await urlOf(app)]);
  await watching.said('The app is draining (SIGTERM)\nThe drain waits for job 7');
  job.open();
  expect([await watching.exit, watching.lines().at(-1)]).toEqual([
    0,
    expect.stringMatching(/^It no longer answers: it has ended/),
  ]);
});

it('shows what fails liveness, what degrades readiness, and an intake whose work keeps failing', async () => {
  const app = await started([provider('Outbox', [], { Every: [throwing(), 10] })], probed());
  void app.lifecycle.intakes.add({ name: 'queue:mail', stalledAfter: 1 }).run(never);
  const { out } = await tidewell('status', await urlOf(app));
  for (const line of [
    /down {2}liveness +queue:mail \(stalled\)/,
    /down {2}readiness {2}Outbox.every \(not critical\)$/m,
    /ago, \d+ failed in a row {2}schedule:Outbox.every/,
  ])
    expect(out).toMatch(line);
  expect(out).not.toContain('boom');
});

it.each([
  ['pg://app:s3/cr3t@db/shop', 'pg://app:***@db/shop'],
  ['GET https://api.test/v1?token=s3cr3t failed', 'GET https://api.test/v1 failed'],
  ['https://api.test:8443/users/@ada', 'https://api.test:8443/users/@ada'],
  ['http://[::1]:80/@ada', 'http://[::1]:80/@ada'],
])('shows the name %s as %s', async (name, shown) => {
  const app = await started([], probed());
  app.lifecycle.intakes.add({ name: 'queue:mail' }).begin(name);
  const reply = await fetch(`${await urlOf(app)}/statusz`);
  expect(await reply.json()).toMatchObject({ active: [{ name: shown }] });
});

it.each([
  [false, []],
  [true, ['no route to postgres://app:***@db/shop']],
])('with exposeErrors %s, shows these errors, and never a password or a query', async (exposeErrors, errors) => {
  const lines: string[] = [];
  const logger = { info() {}, warn: (_, text) => lines.push(text), error() {} };
  const app = await started([], { ...probed({ exposeErrors }), logger });
  const url = await urlOf(app);
  app.supervisor.add({
    name: 'sync',
    backoff: { min: '1h', max: '1h' },
    run: () => Promise.reject(new Error('no route to postgres://app:s3cr@t@db/shop')),
  });
  const { port } = await app.servers.listen(
    mountHealth(
      createServer((request, reply) => request.url === '/statusz' && reply.end('own')),
      app.health,
    ),
    LOCAL,
  );
  fetch(`http://127.0.0.1:${port}/export?token=s3cr`).catch(() => undefined);
  await until(() => app.inspect().open[0]);
  const { out } = await tidewell('status', '--json', url);
  expect(JSON.parse(out)).toMatchObject({ active: [{ name: 'GET /export' }] });
  expect(JSON.parse(out).workers.flatMap(({ lastError }) => lastError ?? [])).toEqual(errors);
  expect([out + lines.join(), await (await fetch(`http://127.0.0.1:${port}/statusz`)).text()]).toEqual([
    expect.not.stringContaining('s3cr'),
    'own',
  ]);
});

it('is off by default, and says what to set', async () => {
  const app = await started([], { health: LOCAL });
  expect(await tidewell('status', await urlOf(app))).toMatchObject({
    code: 1,
    err: expect.stringMatching(/answered 404.*status: true/),
  });
  expect(await tidewell('status', `127.0.0.1:${await freePort()}`)).toMatchObject({
    code: 1,
    err: expect.stringMatching(/cannot be reached/),
  });
});

it("answers a route of the app's own on the probe port, and gives 500 if that throws", async () => {
  const app = await started([], { health: LOCAL });
  const url = await urlOf(app);
  const remove = app.health.addRoute('/metrics', (_, reply) => reply.end('up 1'));
  app.health.addRoute('/broken', () => Promise.reject(new Error('boom')));
  expect(() => app.health.addRoute('/readyz', () => undefined)).toThrow(/a path that no other route has/);
  const statusOf = async (path: string, method = 'GET') => (await fetch(url + path, { method })).status;
  const statuses = [await statusOf('/metrics?x'), await statusOf('/metrics', 'POST'), await statusOf('/broken')];
  remove();
  expect([...statuses, await statusOf('/metrics')]).toEqual([200, 404, 500, 404]);
});

it('says that an app with no running work may have consumers that cannot be seen', async () => {
  const { out } = await tidewell('status', await urlOf(await started([], probed())));
  expect(out).toMatch(/Running:\n {2}nothing that Tidewell can see\n[^]*sees only the intakes listed here/);
});
