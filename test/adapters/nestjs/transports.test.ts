import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Controller } from '@nestjs/common';
import { ClientProxyFactory, GrpcMethod, Server, Transport } from '@nestjs/microservices';
import { concat, from, lastValueFrom, of, Subject } from 'rxjs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { freePort, temporary } from '../../support/processes.js';
import { CLEAN, compile, Database } from './support.js';
import { Prices, transportRules } from './transport-rules.js';

describe('TCP', () => {
  transportRules(async () => ({ transport: Transport.TCP, options: { host: '127.0.0.1', port: await freePort() } }));
});

async function grpcShop(controller: object, transportOptions = {}, lifecycleOptions = {}) {
  const protoPath = join(temporary(), 'shop.proto');
  const service = 'service Shop { rpc Price (M) returns (M); rpc Watch (M) returns (stream M); }';
  writeFileSync(protoPath, `syntax = "proto3"; package shop; message M { string text = 1; } ${service}`);
  const options = { package: 'shop', protoPath, url: `127.0.0.1:${await freePort()}`, ...transportOptions };
  const { module, db, seen } = await compile({ controllers: [controller] }, lifecycleOptions);
  const app = module.createNestMicroservice({ transport: Transport.GRPC, options } as any);
  await app.listen();
  const client = ClientProxyFactory.create({ transport: Transport.GRPC, options });
  onTestFinished(() => void client.close());
  return { app, db, seen, shop: client.getService<any>('Shop') };
}

it('answers a gRPC call, and ends an idle stream as UNAVAILABLE', async () => {
  @Controller()
  class Shop {
    constructor(readonly db: Database) {}
    @GrpcMethod('Shop') async price() {
      return { text: await this.db.work('call', 400) };
    }
    @GrpcMethod('Shop') watch() {
      this.db.story.push('watching');
      return new Subject();
    }
  }
  const { app, db, seen, shop } = await grpcShop(Shop);
  const watched = lastValueFrom(shop.watch({})).catch((error) => error.code);
  await db.saw('watching');
  const answer = lastValueFrom(shop.price({}));
  await db.saw('call began');
  await app.close();
  expect([await answer, await watched, db.story.slice(2)]).toEqual([{ text: 'call' }, 14, ['call done', 'closed']]);
  expect(seen).toMatchObject(CLEAN);
});

it('lets a gRPC stream finish, however long it is silent, where the app asks for a graceful shutdown', async () => {
  @Controller()
  class Shop {
    constructor(readonly db: Database) {}
    @GrpcMethod('Shop') watch() {
      return concat(of({ text: 'first' }), from(this.db.work('last', 600).then((text) => ({ text }))));
    }
  }
  const { app, db, seen, shop } = await grpcShop(
    Shop,
    { gracefulShutdown: true },
    { streams: { idle: 50, limit: 100 } },
  );
  const last = lastValueFrom(shop.watch({}));
  await db.saw('last began');
  await app.close();
  expect(await last).toEqual({ text: 'last' });
  expect(seen).toMatchObject(CLEAN);
});

it.each([
  ['Memory', []],
  ['ServerTCP', [expect.stringMatching(/^@nestjs\/microservices is not as Tidewell expects/)]],
])(
  'finishes the message of an unknown transport named %s, and closes that once, before the database',
  async (name, warnings) => {
    const { module, db, seen } = await compile({ controllers: [Prices] });
    class Memory extends Server {
      on() {}
      unwrap(): any {}
      listen(done) {
        done();
      }
      close() {
        db.story.push('strategy closed');
      }
    }
    Object.defineProperty(Memory, 'name', { value: name });
    const strategy = new Memory();
    const app = module.createNestMicroservice({ strategy } as any);
    await app.listen();
    void strategy.getHandlerByPattern('price')!('message');
    await app.close();
    expect(db.story).toEqual(['message began', 'message done', 'strategy closed', 'closed']);
    expect(seen).toMatchObject({ ...CLEAN, warnings });
  },
);
