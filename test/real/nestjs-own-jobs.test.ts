import { describe, expect, it } from 'vitest';
import { redis } from './services.js';
import { signalledNest } from './signalled-nest.js';

describe.each(['bull', 'bullmq'])('with @nestjs/%s, a request that is running at SIGTERM', (kind) => {
  async function asked(route: string, options: object, then = '') {
    const app = await signalledNest(
      `{ imports: [queueModule('${kind}', async ({ ms }) => { say('job began'); await sleep(ms); })],
        route: async () => { say('asked'); ${route}; return 'answered'; }, then: async () => { ${then} } }`,
      options,
      { REDIS_PORT: await redis() },
    );
    if (then) await app.said(/job began|held/);
    const answer = app.get();
    await app.said('asked');
    const exitCode = await app.stop();
    return { exitCode, answer: await answer, jobs: app.lines().filter((line) => line === 'job began').length, app };
  }
  const AWAITS_JOB = 'await sleep(300); await runJob(app, { ms: 10 })';
  const backlog = (count: number, ms: number) =>
    `for (let job = 0; job < ${count}; job++) runJob(app, { ms: ${ms} }).catch(() => {})`;

  it('is answered if it awaits a job of its own app', async () => {
    const { app, ...outcome } = await asked(AWAITS_JOB, {});
    expect([outcome, app.stdout]).toEqual([
      { exitCode: 0, answer: 'answered', jobs: 1 },
      expect.stringContaining('Stopped cleanly'),
    ]);
  });

  it.each([
    ['has reopen: false', { intakes: { rules: { 'queue:*': { reopen: false } } } }, ''],
    ['is held', {}, `await app.get(Lifecycle).intakes.get('queue:jobs').pause(); say('held')`],
  ])('is cut if the queue %s', async (_, options, then) => {
    const { app, ...outcome } = await asked(AWAITS_JOB, { drainTimeout: 2500, ...options }, then);
    expect([outcome, app.stdout]).toEqual([
      { exitCode: 124, answer: 'cut', jobs: 0 },
      expect.stringContaining('cut 1: GET /.'),
    ]);
  });

  it('is cut if the app pauses the queue after the signal', async () => {
    const pause = kind === 'bull' ? `app.get('BullQueue_jobs').pause(true, true)` : 'jobs.worker.pause(true)';
    const { answer, jobs } = await asked(`await sleep(200); ${pause}; ${AWAITS_JOB}`, { drainTimeout: 2500 });
    expect([answer, jobs]).toEqual(['cut', 0]);
  });

  it('has the queue begin no job, if it is answered within a second', async () => {
    expect(await asked('await sleep(500)', {}, backlog(5, 1500))).toMatchObject({ exitCode: 0, jobs: 1 });
  });

  it('has the queue begin no job that would not fit, if it is only slow', async () => {
    const outcome = await asked('await sleep(3200)', { drainTimeout: 4000 }, backlog(5, 2000));
    expect(outcome).toMatchObject({ exitCode: 0, answer: 'answered', jobs: 1 });
  });
});
