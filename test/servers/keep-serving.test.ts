import { createServer } from 'node:http';
import { OnDrain, Servers } from 'tidewell';
import { expect, it } from 'vitest';
import { gate, never, outcomes, sleep, started } from '../support/index.js';

async function serving(options, leave: () => unknown) {
  class Balancer {
    @OnDrain(options) leave() {
      return leave();
    }
  }
  const app = await started([Balancer]);
  const server = createServer((_, reply) => reply.end());
  await app.get(Servers).listen(server, { port: 0, host: '127.0.0.1' });
  return { app, server };
}

it.each([true, false])(
  'keeps the listeners open until a drain hook ends, if keepServing is %s',
  async (keepServing) => {
    const left = gate();
    const { app, server } = await serving({ keepServing }, () => left);
    const stopped = app.stop();
    await sleep(100);
    expect(server.listening).toBe(keepServing);
    left.open();
    expect([(await stopped).ok, server.listening]).toEqual([true, false]);
  },
);

it('closes them when such a hook runs out of time', async () => {
  const { app, server } = await serving({ keepServing: true, timeout: 50 }, never);
  expect([outcomes(await app.stop()), server.listening]).toEqual([['Balancer.leave timeout'], false]);
});
