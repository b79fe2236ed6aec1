// Tidewell's clock runs ten times as fast here, so its drain of 20 s takes 2 s, and its stop of 25 s takes 2.5 s.
import { describe, expect, it } from 'vitest';
import { restartableRedis } from './services.js';
import { signalledNest } from './signalled-nest.js';

const FAST = { SPEED: 10 };
const EXPORT = `route: async () => { say('asked'); await sleep(3500); say('saved'); return 'rows'; }`;
const FLUSH = `named('Buffer', { onModuleDestroy: () => say('flushed') })`;
const story = (app) => app.lines().filter((line) => /^(saved|flushed|database closed|job done)$/.test(line));

async function exporting(parts: string, options: object | undefined, env = {}, stop = (app) => app.stop()) {
  const app = await signalledNest(`{ ${EXPORT}, providers: [${FLUSH}], ${parts} }`, options, { ...FAST, ...env });
  const answer = app.get();
  await app.said('asked');
  return { app, exitCode: await stop(app), answer: await answer };
}

describe('a request that outlasts the drain', () => {
  it.each([
    ['enableShutdownHooks()', ''],
    [
      'a signal handler that closes the app late',
      `prepare: () => process.once('SIGTERM', () => sleep(3200).then(() => app.close()))`,
    ],
    ['a signal handler that closes the app', `prepare: () => process.once('SIGTERM', () => app.close())`],
  ])('is answered as in plain Nest, with %s', async (_, parts) => {
    const [plain, ours] = await Promise.all([exporting(parts, undefined), exporting(parts, {})]);
    expect([plain.answer, story(plain.app)]).toEqual(['rows', ['flushed', 'saved', 'database closed']]);
    expect([ours.answer, story(ours.app), ours.exitCode]).toEqual(['rows', story(plain.app), 124]);
    expect(ours.app.stdout).toMatch(/^The grace period is not known.*not cut, for up to 600 s/m);
    expect(ours.app.stdout).toMatch(/^Still running after \S+ s: GET \/\. .*TIDEWELL_GRACE_SECONDS$/m);
    expect(ours.app.stdout).not.toMatch(/Drained in|Stopped cleanly/);
  });

  it.each([
    ['gracePeriod is set', '', { gracePeriod: '30s' }, {}],
    ['drainTimeout is set', '', { drainTimeout: '20s' }, {}],
    ['shutdownTimeout is set', '', { shutdownTimeout: '25s' }, {}],
    ['TIDEWELL_GRACE_SECONDS is set', '', {}, { TIDEWELL_GRACE_SECONDS: '30' }],
    ['the platform fixes its period', '', {}, { DYNO: 'web.1' }],
    ['shutdown hooks are not enabled', 'prepare() {}', {}, {}],
    ["the app has a shutdown hook of Tidewell's", 'then: () => app.get(Lifecycle).onShutdown(() => {})', {}, {}],
    ['the app has a worker', `then: () => app.get(Supervisor).add({ name: 'w', run() {}, once: true })`, {}, {}],
    ['the app forces its connections closed', 'nestOptions: { forceCloseConnections: true }', {}, {}],
  ])('is cut if %s', async (_, parts, options, env) => {
    const { app, ...outcome } = await exporting(parts, options, env);
    expect([outcome, story(app)]).toEqual([{ answer: 'cut', exitCode: 124 }, ['flushed', 'database closed']]);
  });

  it('is cut if the process has signalled itself', async () => {
    const parts = `then: () => process.once('SIGUSR1', () => process.kill(process.pid))`;
    const { answer } = await exporting(parts, {}, {}, (app) => (app.child.kill('SIGUSR1'), app.exit));
    expect(answer).toBe('cut');
  });

  it('is cut by a second signal', async () => {
    const stop = async (app) => (void app.stop(), await app.said('flushed'), app.stop());
    expect(await exporting('', {}, {}, stop)).toMatchObject({ answer: 'cut', exitCode: 143 });
  });

  it('ends the process after 10 minutes, if it never ends', async () => {
    const app = await signalledNest(`{ route: () => (say('asked'), never()) }`, {}, { SPEED: 100 });
    void app.get();
    await app.said('asked');
    expect([await app.stop(), app.stdout]).toEqual([
      124,
      expect.stringContaining("taken 600 s). It cut short NestJS close(), NestJS's wait for GET /"),
    ]);
  });
});

describe('a stop method', () => {
  const stopped = async (method: string) => {
    const app = await signalledNest(`{ providers: [named('Jobs', { ${method} })] }`, {}, FAST);
    return [await app.stop(), story(app), app.stdout];
  };

  it.each(['onModuleDestroy', 'beforeApplicationShutdown'])('is named and not cut if it is slow: %s', async (key) => {
    expect(await stopped(`${key}: () => sleep(3500).then(() => say('saved'))`)).toEqual([
      0,
      ['saved', 'database closed'],
      expect.stringContaining(`shutdown Jobs.${key} is still running after 5`),
    ]);
  });

  it('is cut if the event loop is empty, and the later ones run', async () => {
    expect(await stopped('onModuleDestroy: never, beforeApplicationShutdown: never')).toEqual([
      124,
      ['database closed'],
      expect.stringMatching(
        /can never finish[^]*exit code 124: Jobs.onModuleDestroy, Jobs.beforeApplicationShutdown$/m,
      ),
    ]);
  });
});

describe.each(['bull', 'bullmq'])('a job of @nestjs/%s', (kind) => {
  async function working(ms: number, options = {}) {
    const server = await restartableRedis();
    const app = await signalledNest(
      `{ imports: [queueModule('${kind}', async () => { say('job began'); await sleep(${ms}); say('job done'); })], providers: [${FLUSH}],
        then: () => { app.get('BullQueue_jobs').on('error', () => {}); runJob(app, {}).catch(() => {}); } }`,
      options,
      { ...FAST, REDIS_PORT: server.port },
    );
    await app.said('job began');
    return { app, server };
  }

  it('is finished although it outlasts the drain', async () => {
    const { app } = await working(4000);
    expect([await app.stop(), story(app).toSorted()]).toEqual([124, ['database closed', 'flushed', 'job done']]);
    expect(app.stdout).toMatch(/^Still running after \S+ s: job \S+ of the queue jobs\./m);
    expect(app.stdout).not.toMatch(/timed out|which cut/);
  });

  it("is finished by the package's own close, if its integration is disabled", async () => {
    const { app } = await working(4000, { disable: [`@nestjs/${kind}`] });
    expect([await app.stop(), story(app)]).toEqual([0, expect.arrayContaining(['job done'])]);
  });

  it('cannot begin for a destroy method that awaits it, and the log says why', async () => {
    const parts = `{ imports: [queueModule('${kind}', () => {})], providers: [named('Last', { onModuleDestroy: () => runJob(app, {}) })] }`;
    const app = await signalledNest(parts, {}, { ...FAST, REDIS_PORT: (await restartableRedis()).port });
    app.child.kill();
    await app.said('Last.onModuleDestroy is still running');
    expect(await app.said(/^queue:jobs takes no more jobs, so nothing that awaits one can finish/m)).toBeTruthy();
  });

  it('does not keep the process when Redis has died under it', async () => {
    const { app, server } = await working(1000);
    await server.stop();
    await app.stop();
    expect([story(app), app.stdout]).toEqual([
      ['job done', 'flushed', 'database closed'],
      expect.not.stringMatching(/Still running after|Stopped cleanly/),
    ]);
  });
});

it('cuts a tick that outlasts the drain, as plain Nest would not wait for it', async () => {
  const parts = `(() => {
    const { ScheduleModule, Timeout } = require('@nestjs/schedule');
    class Poller { poll() { say('polling'); stay(); return never(); } }
    decorate(Timeout(1), Poller, 'poll');
    return { imports: [ScheduleModule.forRoot()], providers: [Poller] };
  })()`;
  const app = await signalledNest(parts, {}, FAST);
  await app.said('polling');
  expect([await app.stop(), story(app), app.stdout]).toEqual([
    124,
    ['database closed'],
    expect.stringContaining('cut 1: Poller.poll'),
  ]);
});
