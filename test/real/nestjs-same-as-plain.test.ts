// Seeded random apps get a real SIGTERM, with and without the module. Tidewell's clock runs five times as fast, so its
// drain takes 4 s and its stop 5 s. Set RUNS for more seeds.
import { expect, it } from 'vitest';
import { dice, DOWN } from '../adapters/nestjs/random-apps.js';
import { sleep } from '../support/index.js';
import { redis } from './services.js';
import { signalledNest } from './signalled-nest.js';

const SEEDS = Array.from({ length: Number(process.env.RUNS ?? 10) }, (_, index) => 7000 + index);

/** A step is a sleep in milliseconds, a wait for the next tick, or a job with steps of its own. */
function draw(seed: number) {
  const { chance, below, one, some } = dice(seed);
  const several = <T>(most: number, make: (index: number) => T) =>
    Array.from({ length: 1 + below(most) }, (_, index) => make(index));
  const shortSteps = () => several(2, () => one<unknown>([below(200), 'tick']));
  // Nothing new begins after the drain, so only a last sleep may outlast it.
  const ending = () => (chance(0.3) ? [4000 + below(2000)] : []);
  const jobOf = (name: string) => ({ name, steps: shortSteps() });
  return {
    kind: one(['bull', 'bullmq']),
    requests: several(3, (index) => ({
      name: `request ${index}`,
      steps: [100 + below(400), ...shortSteps(), ...some([jobOf(`job of request ${index}`)], 0.6), ...ending()],
    })),
    job: chance(0.5) ? { name: 'running job', steps: [100 + below(400), ...shortSteps()] } : undefined,
    methods: several(3, (index) => ({
      name: `method ${index}`,
      key: one(DOWN),
      ms: one([0, 300, 300, 5500]),
      throws: chance(0.25),
    })),
  };
}

const partsOf = ({ kind, methods, job }: ReturnType<typeof draw>) => `(() => {
  const { ScheduleModule, Interval } = require('@nestjs/schedule');
  const awaitingTick = [];
  class Batches { flush() { for (const done of awaitingTick.splice(0)) done(); } }
  decorate(Interval(100), Batches, 'flush');
  async function perform({ name, steps }) {
    say(name + ' began');
    for (const step of steps)
      await (step === 'tick' ? new Promise((done) => awaitingTick.push(done)) : step.steps ? runJob(app, step) : sleep(step));
    say(name + ' finished');
    return name + ' answered';
  }
  const stoppers = ${JSON.stringify(methods)}.map(({ name, key, ms, throws }) =>
    named(name, { async [key]() { await sleep(ms); say(name + ' finished'); if (throws) throw new Error(name); } }));
  const job = ${JSON.stringify(job)};
  return {
    imports: [ScheduleModule.forRoot(), queueModule('${kind}', perform)],
    providers: [Batches, ...stoppers],
    route: ({ work }) => perform(JSON.parse(work)),
    then: () => job && runJob(app, job).catch(() => {}),
  };
})()`;

async function finishedBy(drawn: ReturnType<typeof draw>, options?: object) {
  const app = await signalledNest(partsOf(drawn), options, { SPEED: 5, REDIS_PORT: await redis() });
  const answers = drawn.requests.map((request) => app.get(`work=${encodeURIComponent(JSON.stringify(request))}`));
  for (const { name } of [...drawn.requests, ...(drawn.job ? [drawn.job] : [])]) await app.said(`${name} began`);
  // Plain Nest hangs if it stops the schedule that a request is waiting for.
  await Promise.race([app.stop(), sleep(options ? 60_000 : 13_000)]);
  app.child.kill('SIGKILL');
  const answered = (await Promise.all(answers)).filter((answer) => answer.endsWith('answered'));
  return [...answered, ...app.lines().filter((line) => /finished$|^database closed$/.test(line))];
}

it.each(SEEDS)('finishes whatever plain Nest finishes, in the app of seed %i', async (seed) => {
  const drawn = draw(seed);
  const [plain, ours] = await Promise.all([finishedBy(drawn), finishedBy(drawn, {})]);
  expect(ours).toEqual(expect.arrayContaining([...plain, 'database closed']));
});
