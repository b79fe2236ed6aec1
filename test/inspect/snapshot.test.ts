import { createServer } from 'node:http';
import { OnInspect } from 'tidewell';
import { expect, it } from 'vitest';
import { aborted, appOf, node, started, throwing, until } from '../support/index.js';
import { dial, get, LOCAL } from '../support/sockets.js';

it('takes a plain snapshot with no instance or configured value in it', async () => {
  class Pool {
    @OnInspect stats() {
      return { idle: 2, since: new Date(0) };
    }
    @OnInspect broken() {
      return throwing()();
    }
  }
  const app = await started([
    Pool,
    { provide: 'config', useValue: { password: 'hunter2' } },
    node('api', ['config'], { onStart: () => 0, readiness: () => false }),
  ]);
  app.supervisor.add({ name: 'w', run: ({ signal }) => aborted(signal) });
  const { port } = await app.servers.listen(createServer(), LOCAL);
  await (await dial(port)).send(get('/work?key=hunter2'));
  await app.health.readiness();
  await until(() => app.inspect().open[0]);
  const snapshot = app.inspect();
  expect(JSON.parse(JSON.stringify(snapshot))).toStrictEqual(snapshot);
  expect(JSON.stringify(snapshot)).not.toContain('hunter2');
  expect(snapshot).toMatchObject({
    state: 'running',
    reason: null,
    signals: null,
    probes: [{ name: 'api.readiness', status: 'down' }],
    workers: [{ name: 'w', state: 'running', restarts: 0 }],
    servers: [{ address: `127.0.0.1:${port}`, connections: 1 }],
    open: [{ kind: 'request', name: 'GET /work' }],
  });
  expect(snapshot.providers[0].details).toEqual({
    'Pool.stats': { idle: 2, since: '1970-01-01T00:00:00.000Z' },
    'Pool.broken': { error: 'boom' },
  });
  expect(snapshot.providers[2]).toMatchObject({
    name: 'api',
    module: 'AppModule',
    dependencies: ['config'],
    state: 'started',
    timings: [{ phase: 'start', outcome: 'ok' }],
  });
});

it('gives equal snapshots of an app that has not changed, also while a hook runs', async () => {
  const snapshots: unknown[] = [];
  const app = appOf([node('admin', [], { onStart: () => snapshots.push(app.lifecycle.inspect(), app.inspect()) })]);
  await app.start();
  expect(snapshots[0]).toMatchObject({ running: ['admin.onStart'] });
  expect(snapshots[1]).toEqual(snapshots[0]);
});
