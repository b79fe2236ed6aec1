import { createServer } from 'node:http';
import Fastify from 'fastify';
import { serveFastify } from 'tidewell/fastify';
import { describe, expect, it } from 'vitest';
import { elapse, never, node, started } from '../support/index.js';
import { freePort } from '../support/processes.js';
import { closes, log, takes, useStory } from '../support/story.js';

const warningsOf = async (options) => (await started([], options)).eventsOf('warning').map(({ message }) => message);

describe('time limits', () => {
  useStory();

  it.each([
    ['5S', 5000],
    [' "1.5 Minutes"\r', 90_000],
    ["\uFEFF'250 ms'\u00a0", 250],
    ['1h 30m5sec', 5_405_000],
    ['PT1M30S', 90_000],
    ['p1dt1h', 90_000_000],
    ['300', 300],
    ['""', undefined],
  ])('reads %j as %s', async (drainDelay, ms) => {
    const app = await started([], { drainDelay });
    await elapse(app.stop());
    expect(app.eventsOf('drain:delay')[0]?.delayMs).toBe(ms);
  });

  it('warns of bare digits under 100, and of limits that do not fit', async () => {
    expect(await warningsOf({ drainTimeout: '100', hookTimeout: 30, drainDelay: '0', shutdownTimeout: '1s' })).toEqual(
      [],
    );
    expect(await warningsOf({ hookTimeout: '0' })).toEqual([expect.stringContaining("For no limit, write 'Infinity'")]);
    expect(await warningsOf({ drainDelay: '30\r', drainTimeout: '60s', shutdownTimeout: '20s' })).toEqual([
      expect.stringMatching(/^drainDelay is .*, which means 30 ms. For seconds, write '30s'/),
      'shutdownTimeout (20 s) would cut short drainDelay (30 ms) and drainTimeout (60 s). Raise it above 75.03 s, or leave it unset',
    ]);
  });

  it("lets an unset shutdownTimeout fit the delay, the drain and a hook's own timeout", async () => {
    const slow = node('api', ['db'], { onShutdown: { timeout: '2min', run: takes(119_000, '-api') } });
    const app = await started([slow, closes('db')], { drainDelay: '30s', drainTimeout: '60s' });
    void app.lifecycle.track(takes(89_000, 'tracked'));
    expect([(await elapse(app.stop())).ok, log]).toEqual([true, ['tracked@89000', '-api@208000', '-db@208000']]);
  });

  it('advises raising the limit that did the cutting', async () => {
    const app = await started([], { drainTimeout: '60s', shutdownTimeout: '20s' });
    void app.lifecycle.track(never);
    expect(((await elapse(app.stop())).errors[0] as Error).message).toContain('raise shutdownTimeout');
  });
});

it('takes a port and a host as an environment file has them, and empty text for none', async () => {
  const app = await started([], { health: { port: ' ', host: '' } });
  const ports = [await freePort(), await freePort()];
  const typed = (port: number) => ({ port: `"${port}"\r`, host: ' 127.0.0.1\r', path: '' });
  await app.servers.listen(createServer(), typed(ports[0]));
  await serveFastify(app.servers, Fastify(), typed(ports[1]));
  expect(app.eventsOf('listening').map(({ address }) => address)).toEqual(ports.map((port) => `127.0.0.1:${port}`));
});
