import { Controller, Injectable } from '@nestjs/common';
import { ClientProxyFactory, EventPattern, MessagePattern } from '@nestjs/microservices';
import { BehaviorSubject, lastValueFrom } from 'rxjs';
import { expect, it, onTestFinished } from 'vitest';
import { sleep } from '../../support/index.js';
import { CLEAN, compile, Database } from './support.js';

@Controller()
export class Prices {
  constructor(readonly db: Database) {}
  @MessagePattern('price') price(name: string) {
    return this.db.work(name, 300);
  }
  @MessagePattern('watch') watch() {
    this.db.story.push('watching');
    return new BehaviorSubject(1);
  }
  @EventPattern('sold') first(name: string) {
    return this.db.work(name, 50);
  }
  @EventPattern('sold') second(name: string) {
    return this.db.work(`${name} again`, 400);
  }
}

export function clientOf(transport) {
  const client = ClientProxyFactory.create(transport);
  onTestFinished((): any => client.close());
  return client;
}

/** What holds for every transport. `make` gives its options. */
export function transportRules(make: () => Promise<any>) {
  it.each(['standalone', 'hybrid'])('%s, it finishes a message and both handlers of an event', async (kind) => {
    const transport = await make();
    const { module, db, seen } = await compile({ controllers: [Prices] });
    const app = kind === 'hybrid' ? module.createNestApplication() : module.createNestMicroservice(transport);
    if ('connectMicroservice' in app) {
      app.connectMicroservice(transport);
      await (await app.startAllMicroservices()).init();
    } else await app.listen();
    const client = clientOf(transport);
    await client.connect();
    await sleep(50);
    const answer = lastValueFrom(client.send('price', 'message'));
    client.emit('sold', 'event');
    await Promise.all([db.saw('message began'), db.saw('event began')]);
    await app.close();
    expect(await answer).toBe('message');
    expect(db.story.filter((line) => line.endsWith('done')).toSorted()).toEqual([
      'event again done',
      'event done',
      'message done',
    ]);
    expect(seen).toMatchObject(CLEAN);
  });

  it('takes nothing once it has closed, under a steady flow, and ends an idle stream with an error', async () => {
    const transport = await make();
    const { module, db, seen } = await compile({ controllers: [Prices] }, { drainTimeout: '6s' });
    const app = module.createNestMicroservice(transport);
    await app.listen();
    const [watcher, sender] = [clientOf(transport), clientOf(transport)];
    await sender.connect();
    await sleep(50);
    const watched = lastValueFrom(watcher.send('watch', 0)).catch((error) => error.message);
    const flow = setInterval(() => sender.emit('sold', 'event').subscribe({ error: () => undefined }), 20);
    onTestFinished(() => clearInterval(flow));
    await Promise.all([db.saw('watching'), db.saw('event done')]);
    await app.close();
    clearInterval(flow);
    expect([await watched, db.story.at(-1), seen.report.ok]).toEqual(['The server is shutting down', 'closed', true]);
    expect(db.story.filter((line) => line.includes('REFUSED'))).toEqual([]);
  });

  it("holds a hybrid app's first message until Nest's own init hooks have run too", async () => {
    @Injectable()
    class Cache {
      constructor(readonly db: Database) {}
      onModuleInit() {
        return this.db.work('init', 400);
      }
    }
    const transport = await make();
    const { module, db } = await compile({ controllers: [Prices], providers: [Cache] });
    const app = module.createNestApplication();
    app.connectMicroservice(transport);
    await app.startAllMicroservices();
    const initialised = app.init();
    await sleep(50);
    await lastValueFrom(clientOf(transport).send('price', 'message'));
    await initialised;
    expect(db.story).toEqual(['init began', 'init done', 'message began', 'message done']);
    await app.close();
  });

  it('never hands a held message to its handler if the app stops during the start', async () => {
    @Injectable()
    class Cache {
      constructor(readonly db: Database) {}
      onModuleInit() {
        return this.db.work('init', 400);
      }
    }
    const transport = await make();
    const { module, db } = await compile({ controllers: [Prices], providers: [Cache] });
    const app = module.createNestApplication();
    app.connectMicroservice(transport);
    await app.startAllMicroservices();
    const initialised = app.init().catch(() => undefined);
    await sleep(50);
    clientOf(transport).emit('sold', 'event');
    await sleep(100);
    await Promise.all([app.close(), initialised]);
    expect(db.story).toEqual(['init began', 'init done', 'closed']);
  });
}
