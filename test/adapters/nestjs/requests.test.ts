import { Controller, Get, Post, RequestMethod, Res, Sse } from '@nestjs/common';
import { Transport } from '@nestjs/microservices';
import { concat, defer, lastValueFrom, of } from 'rxjs';
import { expect, it, onTestFinished, vi } from 'vitest';
import { freePort } from '../../support/processes.js';
import { CLEAN, Database, PLATFORMS, serve } from './support.js';
import { clientOf, Prices } from './transport-rules.js';

it.each(PLATFORMS)('on %s, finishes a handler that goes on after its reply', async (platform) => {
  @Controller()
  class Imports {
    constructor(readonly db: Database) {}
    @Post() async begin(@Res() reply) {
      reply.status(202).send();
      await this.db.work('import', 800);
    }
  }
  const { app, db, seen, url } = await serve({ controllers: [Imports] }, { platform });
  expect((await fetch(url, { method: 'POST' })).status).toBe(202);
  await app.close();
  expect([db.story, seen]).toMatchObject([['import began', 'import done', 'closed'], CLEAN]);
});

it('lets an event stream that answers a POST finish, however long it is silent', async () => {
  @Controller()
  class Chat {
    constructor(readonly db: Database) {}
    @Sse('ask', { method: RequestMethod.POST }) ask() {
      return concat(
        of({ data: 'thinking' }),
        defer(async () => ({ data: await this.db.work('answer', 1300) })),
      );
    }
  }
  const { app, url } = await serve({ controllers: [Chat] });
  const reply = await fetch(`${url}/ask`, { method: 'POST' });
  await app.close();
  expect(await reply.text()).toContain('data: answer');
});

it("keeps a hybrid app's transport open for the app's own last request", async () => {
  const transport = { transport: Transport.TCP, options: { host: '127.0.0.1', port: await freePort() } };
  @Controller()
  class Front {
    constructor(readonly db: Database) {}
    @Get() async ask() {
      await this.db.work('request');
      return lastValueFrom(clientOf(transport).send('price', 'message'));
    }
  }
  const before = (app) => (app.connectMicroservice(transport), app.startAllMicroservices());
  const { app, db, url } = await serve({ controllers: [Front, Prices] }, { before });
  const answer = fetch(url).then((reply) => reply.text());
  await db.saw('request began');
  await app.close();
  expect(await answer).toBe('message');
});

it('closes under fake timers, with an idle connection', async () => {
  const { app, db, url } = await serve({});
  await (await fetch(`${url}/readyz`)).text();
  db.close = async () => undefined;
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  await expect(app.close()).resolves.toBeUndefined();
});
