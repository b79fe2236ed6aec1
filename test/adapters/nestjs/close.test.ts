// What Nest's own specs expect of close().
import { once } from 'node:events';
import { Controller, Get, Sse } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { interval, map } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { compile, PLATFORMS } from './support.js';

@Controller()
class Pages {
  @Get() hello() {
    return 'hello';
  }
  @Sse('prices') prices() {
    return interval(20).pipe(map((data) => ({ data: { data } })));
  }
}

it('lets the server listen again after each close(), as supertest has it do', async () => {
  const { module } = await compile({ controllers: [Pages] });
  const app = await module.createNestApplication().init();
  const seen: unknown[] = [];
  for (let round = 0; round < 3; round++) {
    const server = app.getHttpServer().listen(0, '127.0.0.1');
    await once(server, 'listening');
    const reply = await fetch(`http://127.0.0.1:${server.address().port}`, { headers: { connection: 'close' } });
    seen.push(await reply.text());
    await app.close();
    seen.push(server.listening);
  }
  expect(seen).toEqual(['hello', false, 'hello', false, 'hello', false]);
});

describe.each(PLATFORMS)('on %s', (platform) => {
  async function create(forceCloseConnections: boolean, options = {}) {
    const { module, db, seen } = await compile({ controllers: [Pages] }, options);
    const app =
      platform === 'fastify'
        ? module.createNestApplication(new FastifyAdapter({ forceCloseConnections } as any))
        : module.createNestApplication({ forceCloseConnections });
    return { app, db, seen };
  }

  it('resolves listen() when its callback calls close()', async () => {
    const { app, db, seen } = await create(false);
    let closed;
    const server = await app.listen(0, '127.0.0.1', () => void (closed = app.close()));
    await closed;
    expect([server, db.story, seen.report.ok]).toEqual([app.getHttpServer(), ['closed'], true]);
  });

  it('ends an event stream at once with forceCloseConnections', async () => {
    // Without the option, the stream would go on for half an hour.
    const { app, seen } = await create(true, { drainTimeout: '1h' });
    await app.listen(0, '127.0.0.1');
    const events = (await fetch(`${await app.getUrl()}/prices`)).text();
    await app.close();
    expect([typeof (await events), seen.report.ok]).toEqual(['string', true]);
  });
});
