import { HealthCheckError } from '@godaddy/terminus';
import { LivenessProbe, OnStart, ReadinessProbe } from 'tidewell';
import { describe, expect, it, vi } from 'vitest';
import { appOf, boom, elapse, errorOf, never, node, sleep, started, throwing, useFakeTime } from '../support/index.js';

describe('probes', () => {
  useFakeTime();
  const circular: any = { status: 'up' };
  circular.self = circular;

  it.each([
    [() => undefined, { status: 'up' }],
    [() => ({ rows: ['secret'] }), { status: 'up' }],
    [() => ({ status: 'up', lag: 3n }), { status: 'up', lag: '3' }],
    [() => circular, { status: 'up' }],
    [() => false, { status: 'down' }],
    [() => ({ status: 'down', free: 0 }), { status: 'down', free: 0 }],
    [throwing(new Error('password')), { status: 'down' }],
    [throwing(new HealthCheckError('no', { disk: 'full', inner: boom })), { status: 'down', disk: 'full' }],
    [
      () => ({
        get status() {
          throw boom;
        },
      }),
      { status: 'down' },
    ],
    [never, { status: 'down' }],
  ])('show only what a result may show: %#', async (probe, entry) => {
    const { health } = await started([]);
    health.addReadiness('__proto__', probe);
    expect(Object.entries((await elapse(health.readiness())).details)).toEqual([['__proto__', entry]]);
  });

  it('report an error once per change, and expose it only when asked to', async () => {
    let up = false;
    const app = await started([node('db', [], { readiness: () => up || throwing()() })], {
      health: { exposeErrors: true },
    });
    expect((await app.health.readiness()).error).toEqual({ 'db.readiness': { status: 'down', message: 'boom' } });
    for (up of [false, true, true]) await app.health.readiness();
    expect(app.eventsOf('probe').map(({ changed }) => changed)).toEqual([true, false, true, false]);
  });

  it('run together, share a run, and honour cacheFor', async () => {
    const { health } = await started([]);
    const [plain, cached] = [vi.fn(() => sleep(100)), vi.fn(() => sleep(100))];
    health.addReadiness('plain', plain);
    health.addReadiness('cached', cached, { cacheFor: '1s' });
    const began = Date.now();
    await elapse(Promise.all([health.readiness(), health.readiness()]));
    expect(Date.now() - began).toBe(100);
    await elapse(health.readiness());
    await elapse(sleep(1000).then(() => health.readiness()));
    expect([plain.mock.calls.length, cached.mock.calls.length]).toEqual([3, 2]);
  });

  it('neither pile up nor stop for good when one never settles', async () => {
    const { health } = await started([]);
    const probe = vi.fn<() => unknown>(never);
    health.addReadiness('stuck', probe);
    for (let poll = 0; poll < 50; poll++)
      expect((await elapse(sleep(200).then(() => health.readiness()))).status).toBe('error');
    expect(probe).toHaveBeenCalledTimes(3);
    probe.mockReturnValue(true);
    expect((await elapse(sleep(30_000).then(() => health.readiness()))).status).toBe('ok');
  });

  it('run neither before their provider has started nor once the drain has begun', async () => {
    const calls: string[] = [];
    class Db {
      @OnStart open() {
        return sleep(100);
      }
      @LivenessProbe alive() {
        return !calls.push('alive');
      }
      @ReadinessProbe ready() {
        return calls.push('ready') && never();
      }
    }
    const app = appOf([Db]);
    const start = app.start();
    expect((await elapse(sleep(50).then(() => app.health.liveness()))).status).toBe('ok');
    await elapse(start);
    expect((await app.health.liveness()).status).toBe('error');
    const underWay = app.health.readiness();
    void app.stop();
    expect([(await underWay).status, (await app.health.liveness()).status, calls]).toEqual([
      'shutting_down',
      'ok',
      ['alive', 'ready'],
    ]);
  });

  it('have distinct names, and can be removed', async () => {
    const { health } = await started([]);
    const remove = health.addLiveness('loop', () => false);
    expect(errorOf(() => health.addLiveness('loop', () => true)).code).toBe('TIDEWELL_DUPLICATE_NAME');
    expect((await health.liveness()).status).toBe('error');
    remove();
    expect((await health.liveness()).status).toBe('ok');
  });
});
