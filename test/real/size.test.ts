// With a cost that grows as the square of the size, each of the first two would run for minutes.
import { expect, it } from 'vitest';
import { appOf, errorOf, sleep, started } from '../support/index.js';
import { provider } from '../support/story.js';

it('runs 60,000 messages that waited in a held intake, in order', async () => {
  const intake = (await started([])).lifecycle.intakes.add({ name: 'orders', open() {}, close() {} });
  await intake.pause();
  const handled: number[] = [];
  const messages = Array.from({ length: 60_000 }, (_, index) => intake.run(() => handled.push(index)));
  intake.resume();
  await Promise.all(messages);
  expect([handled.length, handled.every((index, place) => index === place)]).toEqual([60_000, true]);
});

it('holds 20,000 intakes that are added to a running app during an outage', async () => {
  const app = appOf([provider('Database', [], { ReadinessProbe: () => false })], { health: { discover: true } });
  await app.start();
  const { intakes } = app.lifecycle;
  for (let tenant = 0; tenant < 20_000; tenant++)
    intakes.add({ name: `tenant:${tenant}`, pauseWhileDown: true, probe: () => true });
  await sleep(0);
  expect(intakes.list().filter(({ state }) => state === 'held')).toHaveLength(20_000);
});

it('refuses the intake that comes after 100,000', () => {
  const { intakes } = appOf([]).lifecycle;
  for (let tenant = 0; tenant < 100_000; tenant++) intakes.add({ name: `tenant:${tenant}` });
  expect(errorOf(() => intakes.add({ name: 'one more' }))).toMatchObject({
    code: 'TIDEWELL_BAD_OPTION',
    message: expect.stringContaining('The intake one more cannot be added, because the app already has 100,000'),
  });
  expect(intakes.list()).toHaveLength(100_000);
});
