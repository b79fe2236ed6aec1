import { execFileSync } from 'node:child_process';
import { describe, expect, it } from 'vitest';
import { sleep } from '../support/index.js';
import { ask, DATABASE_URL, deploy, kubectl, NODE, podSpec, query, soon, underLoad, watchPods } from './support.js';

const codesOf = (pods: ReturnType<typeof watchPods>) => pods.endings().map(({ exitCode }) => exitCode);

describe.skipIf(!process.env.ON_CLUSTER)('on Kubernetes', () => {
  it('has no route out of the cluster', async () => {
    const routes = execFileSync('ip', ['route'], { encoding: 'utf8' }).trim().split('\n');
    expect(routes.filter((route) => !route.startsWith('10.'))).toEqual([]);
  });

  it('rolls out deploy/kubernetes.yaml under Pod Security "restricted", and loses no request', async ({
    onTestFinished,
  }) => {
    await kubectl('create namespace strict');
    await kubectl('label namespace strict pod-security.kubernetes.io/enforce=restricted');
    await kubectl(`-n strict create secret generic bookings --from-literal database-url=${DATABASE_URL}`);
    await kubectl('-n strict apply -f deploy/kubernetes.yaml');
    const pods = watchPods('bookings', onTestFinished, '-n strict ');
    const booking = (seat: string) => ({ path: '/bookings', body: { seat, name: 'Ada' } });
    const { answered, lost } = await underLoad(await pods.ready(), 4, booking, () => pods.restart());
    expect([lost, codesOf(pods), answered.length > 200]).toEqual([[], [0, 0, 0], true]);
    expect(await query('select count(*)::int from bookings')).toEqual([{ count: answered.length }]);
    await kubectl('-n strict delete -f deploy/kubernetes.yaml --wait=false');
  });

  it('rolls out the NestJS example as an API and as a worker, and loses no request, job or leased tick', async ({
    onTestFinished,
  }) => {
    const env = { REDIS_URL: `redis://${NODE}`, REPORT_CRON: '*/3 * * * * *', JOURNAL: '/tmp/journal' };
    await deploy('api', { env: { ...env, INTAKES: 'none' }, replicas: 2 });
    await deploy('worker', { env: { ...env, INTAKES: 'queue:*, schedule:*' }, replicas: 2 });
    const [api, worker] = ['api', 'worker'].map((name) => watchPods(name, onTestFinished));
    const [host] = await Promise.all([api.ready(), worker.ready()]);
    const order = (id: string) => ({ path: '/orders', body: { id } });
    const { answered, lost } = await underLoad(host, 4, order, () => Promise.all([api.restart(), worker.restart()]));
    expect([lost, codesOf(api), codesOf(worker), answered.length > 200]).toEqual([[], [0, 0], [0, 0], true]);

    const idsOf = async (kind: string) =>
      (await query(`select id from ledger where kind = '${kind}'`)).map(({ id }) => id as string).sort();
    for (const kind of ['order', 'receipt', 'shipment'])
      await expect.poll(() => idsOf(kind), { timeout: 20_000 }).toEqual(answered.toSorted());
    const reports = (await idsOf('report')).map(Date.parse);
    expect([reports, reports.length > 4]).toEqual([reports.map((_, index) => reports[0] + 3000 * index), true]);
    await kubectl('delete deployment api worker --wait=false');
  });

  describe('a Nest app that does not mention Tidewell, with requests of 50 ms to 3 s,', () => {
    async function rollOut(name: string, settings: object, onTestFinished) {
      await deploy(name, { command: ['node', 'apps/orders.mjs'], replicas: 2, ...settings });
      const pods = watchPods(name, onTestFinished);
      const order = () => ({ path: `/order?ms=${Math.round(50 * 60 ** Math.random())}` });
      const { lost } = await underLoad(await pods.ready(), 32, order, () => pods.restart().then(() => pods.restart()));
      await kubectl(`delete deployment ${name} --wait=false`);
      return { lost, codes: codesOf(pods) };
    }

    it('loses none with tidewell/register', async ({ onTestFinished }) => {
      const env = { NODE_OPTIONS: '--import tidewell/register' };
      expect(await rollOut('registered', { env }, onTestFinished)).toEqual({ lost: [], codes: [0, 0, 0, 0] });
    });

    // As PID 1, plain Nest cannot end itself by raising the signal again. A shorter period only spares the test that wait.
    it('loses some without it, even with a preStop sleep, so the trial can tell', async ({ onTestFinished }) => {
      const container = { lifecycle: { preStop: { sleep: { seconds: 5 } } } };
      const { lost } = await rollOut('plain', { container, grace: 12 }, onTestFinished);
      expect(lost.length).toBeGreaterThan(0);
    });
  });

  describe.concurrent('a pod', () => {
    async function service(name: string, onTestFinished, settings = {}) {
      await deploy(name, { command: ['node', 'apps/mishaps.mjs'], ...settings });
      const pods = watchPods(name, onTestFinished);
      const host = await pods.ready();
      return {
        pods,
        get: (path: string) => ask({ host, path, timeout: 50_000 }),
        remove: () => kubectl(`delete deployment ${name} --wait=false`),
      };
    }

    it('that has crashed refuses no request while it is still in its Service', async ({ expect, onTestFinished }) => {
      // Readiness takes 20 s to fail, so the Service sends requests for the whole stop.
      const container = {
        readinessProbe: { httpGet: { path: '/readyz', port: 3000 }, periodSeconds: 2, failureThreshold: 10 },
      };
      const { pods, get } = await service('crash', onTestFinished, { container });
      const long = get('/wait?10000');
      await sleep(500).then(() => get('/crash'));
      const meanwhile = new Set<string>();
      for (const end = Date.now() + 8000; Date.now() < end; await sleep(200)) meanwhile.add(await get('/ping'));
      expect([await long, [...meanwhile]]).toEqual(['ok', ['ok']]);
      expect(await pods.firstEnding()).toMatchObject({
        exitCode: 1,
        message: expect.stringContaining('a stray error'),
      });
    });

    it('that is killed for its liveness names the probe', async ({ expect, onTestFinished }) => {
      const container = {
        livenessProbe: { httpGet: { path: '/healthz', port: 3000 }, initialDelaySeconds: 10, periodSeconds: 2 },
      };
      const { pods, get } = await service('stuck', onTestFinished, { container });
      await get('/stick');
      expect(await pods.firstEnding()).toMatchObject({
        exitCode: 0,
        message: 'The stop followed a failed liveness check: Consumer\n',
      });
    });

    it('whose start fails names the cause, with no password, also as non-root on a read-only root', async ({
      expect,
      onTestFinished,
    }) => {
      const container = { securityContext: { readOnlyRootFilesystem: true } };
      await deploy('unreachable', { command: ['node', 'apps/mishaps.mjs', 'unreachable'], container });
      const message = expect.stringMatching(/Database\.onStart.*cannot reach postgres:\/\/shop:\*\*\*@db/);
      expect(await watchPods('unreachable', onTestFinished).firstEnding()).toMatchObject({ exitCode: 1, message });
      await kubectl('delete deployment unreachable --wait=false');
    });

    it('that is told of its 10 s ends by itself, and names what it cut', async ({ expect, onTestFinished }) => {
      const { pods, get, remove } = await service('short', onTestFinished, {
        grace: 10,
        env: { TIDEWELL_GRACE_SECONDS: '10' },
      });
      void get('/wait?40000');
      await sleep(500).then(remove);
      expect(await pods.firstEnding()).toMatchObject({ exitCode: 124, message: expect.stringContaining('GET /wait') });
    });

    it('that is not told of its 13 s is killed, and has named what held its stop', async ({
      expect,
      onTestFinished,
    }) => {
      const { pods, get, remove } = await service('untold', onTestFinished, { grace: 13 });
      void get('/wait?40000');
      await sleep(500).then(remove);
      expect(await pods.firstEnding()).toMatchObject({
        exitCode: 137,
        message: expect.stringMatching(/still waiting .* GET \/wait/),
      });
    });

    it('that is told of its 60 s finishes a request of 30 s, and leaves no message', async ({
      expect,
      onTestFinished,
    }) => {
      const { pods, get, remove } = await service('long', onTestFinished, {
        grace: 60,
        env: { TIDEWELL_GRACE_SECONDS: '60' },
      });
      const answer = get('/wait?30000');
      await sleep(500).then(remove);
      const { exitCode, message } = await pods.firstEnding();
      expect([await answer, exitCode, message]).toEqual(['ok', 0, undefined]);
    });

    it('of a Job that is cut short does not count as done', async ({ expect, onTestFinished }) => {
      const spec = {
        ...podSpec({ command: ['node', 'apps/mishaps.mjs', 'job'], container: { readinessProbe: undefined } }),
        restartPolicy: 'Never',
      };
      const template = { metadata: { labels: { app: 'backfill' } }, spec };
      await kubectl(
        'apply -f -',
        JSON.stringify({
          apiVersion: 'batch/v1',
          kind: 'Job',
          metadata: { name: 'backfill' },
          spec: { backoffLimit: 0, template },
        }),
      );
      const pods = watchPods('backfill', onTestFinished);
      await soon(async () => (await kubectl('logs -l app=backfill').catch(() => '')).includes('began'));
      await kubectl('delete pod -l app=backfill --wait=false');
      expect(await pods.firstEnding()).toMatchObject({
        exitCode: 143,
        message: expect.stringContaining('Backfill.run'),
      });
      await kubectl('wait --for=condition=Failed job/backfill --timeout 60s');
    });
  });
});
