import { expect, it } from 'vitest';
import { sleep, started } from '../../support/index.js';
import { log, note, pass, takes, useStory } from '../../support/story.js';

useStory();

async function queues(...names: string[]) {
  const app = await started([]);
  const intakes = names.map((name) => app.lifecycle.intakes.add({ name, open() {}, close() {} }));
  await pass(0);
  return { app, intakes };
}

const pausing = (name: string, ms: number, pause: () => Promise<unknown>) => async () => {
  await sleep(ms);
  await pause();
  note(`${name} paused`);
  await takes(100, `${name} ended`)();
};

it('lets two messages go on that each await pause() of their intake', async () => {
  const [orders] = (await queues('orders')).intakes;
  void orders.run(pausing('a', 10, () => orders.pause()));
  void orders.run(pausing('b', 20, () => orders.pause()));
  await pass(1000);
  expect(log).toEqual(['a paused@20', 'b paused@20', 'a ended@120', 'b ended@120']);
});

it('has those messages wait for a third that does not pause', async () => {
  const [orders] = (await queues('orders')).intakes;
  void orders.run(pausing('a', 10, () => orders.pause()));
  void orders.run(pausing('b', 20, () => orders.pause()));
  void orders.run(takes(50, 'c ended'));
  await pass(60);
  expect(log).toEqual(['c ended@50', 'a paused@50', 'b paused@50']);
});

it('has a caller from outside wait for the messages that pause too', async () => {
  const [orders] = (await queues('orders')).intakes;
  void orders.run(pausing('a', 10, () => orders.pause()));
  void orders.pause().then(() => note('operator paused'));
  await pass(1000);
  expect(log).toEqual(['a paused@10', 'a ended@110', 'operator paused@110']);
});

it("lets two messages go on that each await pause() of the other's intake", async () => {
  const [orders, mails] = (await queues('orders', 'mails')).intakes;
  void orders.run(pausing('order', 10, () => mails.pause()));
  void mails.run(pausing('mail', 20, () => orders.pause()));
  await pass(50);
  expect(log.toSorted()).toEqual(['mail paused@20', 'order paused@20']);
});

it('lets a message go on whose tracked work awaits pause()', async () => {
  const { app, intakes } = await queues('orders');
  const [orders] = intakes;
  void orders.run(() => app.lifecycle.track(pausing('a', 10, () => orders.pause())));
  await pass(50);
  expect(log).toEqual(['a paused@10']);
});

it('has a message wait for another whose own pause() has resolved', async () => {
  const [orders, mails] = (await queues('orders', 'mails')).intakes;
  void orders.run(pausing('a', 10, () => mails.pause()));
  void orders.run(pausing('b', 20, () => orders.pause()));
  await pass(150);
  expect(log).toEqual(['a paused@10', 'a ended@110', 'b paused@110']);
});

it('lets two messages go on that each pause every intake', async () => {
  const { intakes } = await queues('orders', 'mails', 'idle');
  const pauseAll = () => Promise.all(intakes.map((intake) => intake.pause()));
  void intakes[0].run(pausing('order', 10, pauseAll));
  void intakes[1].run(pausing('mail', 20, pauseAll));
  await pass(50);
  expect(log.toSorted()).toEqual(['mail paused@20', 'order paused@20']);
});
