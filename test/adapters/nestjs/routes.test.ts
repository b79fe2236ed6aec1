import { Controller, Get } from '@nestjs/common';
import { HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { OnDrain } from 'tidewell';
import { describe, expect, it } from 'vitest';
import { PLATFORMS, serve } from './support.js';

const ask = (url: string) => fetch(url).then(async (reply) => `${reply.status} ${await reply.text()}`);
const OURS = expect.stringMatching(/^200 {"status":"ok"/);

@Controller()
class Own {
  @Get('healthz') health() {
    return 'mine';
  }
  @Get(':page') page() {
    return 'a page';
  }
}

describe.each(PLATFORMS)('on %s', (platform) => {
  it("yields a default path to the app's own route, however it was added, but not to a pattern", async () => {
    const before = (app) =>
      platform === 'express'
        ? app.use('/livez', (_, reply) => reply.send('raw'))
        : app.register(async (fastify) => fastify.get('/livez', () => 'raw'));
    const { url } = await serve({ controllers: [Own] }, { platform, before });
    const answers = await Promise.all(['healthz', 'livez', 'readyz'].map((path) => ask(`${url}/${path}`)));
    expect(answers).toEqual(['200 mine', '200 raw', OURS]);
  });

  it('keeps a path that the options name', async () => {
    const { url } = await serve({ controllers: [Own] }, { platform, health: { paths: { liveness: '/healthz' } } });
    expect(await ask(`${url}/healthz`)).toEqual(OURS);
  });

  it('lets nothing block a probe', async () => {
    const before = (app) =>
      platform === 'express'
        ? app.use((_, reply) => reply.status(401).send('log in'))
        : void app
            .getHttpAdapter()
            .getInstance()
            .addHook('onRequest', async (_, reply) => reply.code(401).send('log in'));
    const { url } = await serve({ controllers: [Own] }, { platform, before });
    expect([await ask(`${url}/page`), await ask(`${url}/readyz?full`)]).toEqual(['401 log in', OURS]);
  });
});

it("answers Fastify's inject() too", async () => {
  const { app } = await serve({}, { platform: 'fastify' });
  expect((await (app as any).inject('/readyz')).statusCode).toBe(200);
});

it('turns the checks of @nestjs/terminus to 503 with readiness', async () => {
  let status: unknown;
  @Controller()
  class Checks {
    constructor(readonly health: HealthCheckService) {}
    @OnDrain async check() {
      status = await this.health.check([]).catch((error) => error.getStatus());
    }
  }
  const { app } = await serve({ imports: [TerminusModule], controllers: [Checks] });
  expect(await app.get(HealthCheckService).check([])).toMatchObject({ status: 'ok' });
  await app.close();
  expect(status).toBe(503);
});
