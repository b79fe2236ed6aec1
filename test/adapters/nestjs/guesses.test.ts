// What happens when one of the adapter's guesses is wrong. docs/guesses.md lists them.
import { once } from 'node:events';
import { Lifecycle } from 'tidewell';
import { expect, it } from 'vitest';
import { sleep } from '../../support/index.js';
import { dial, upgrade } from '../../support/sockets.js';
import { serve } from './support.js';

/** Stops an app whose own upgraded socket is silent for 900 ms, and then sends an answer. */
async function stoppedBeforeAnswer(options: object) {
  const { app, url } = await serve({}, options);
  const ended: string[] = [];
  app.get(Lifecycle).on((event) => event.type === 'drain:streams' && ended.push(...event.names));
  const client = await dial(Number(new URL(url).port));
  const upgraded = once(app.getHttpServer(), 'upgrade');
  await client.send(upgrade());
  const [, socket] = await upgraded;
  void sleep(900).then(() => socket.writable && socket.write('answer'));
  await app.close();
  await client.closed;
  return { wasAnswered: client.text.includes('answer'), ended };
}

it('names an upgraded socket that it takes for idle', async () => {
  expect(await stoppedBeforeAnswer({})).toEqual({ wasAnswered: false, ended: ['an upgraded socket'] });
});

it('gives such a socket streams.idle, if that is set', async () => {
  expect(await stoppedBeforeAnswer({ streams: { idle: 1300 } })).toMatchObject({ wasAnswered: true });
});
