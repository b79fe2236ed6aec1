import { Controller, forwardRef, Get, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import {
  Background,
  DependsOn,
  Health,
  Lifecycle,
  OnEvent,
  OnReady,
  OnShutdown,
  OnStart,
  ReadinessProbe,
  Servers,
  Supervisor,
} from 'tidewell';
import { ControlModule, Router } from 'tidewell/control';
import { LifecycleModule } from 'tidewell/nestjs';
import { beforeEach, describe, expect, it } from 'vitest';
import { aborted, boom, gate, sleep } from '../../support/index.js';

let log: string[];
beforeEach(() => void (log = []));
const root = (options = {}) => LifecycleModule.forRoot({ logger: false, drainDelay: 0, ...options });
const compile = (metadata) =>
  Test.createTestingModule({ ...metadata, imports: [root(), ...(metadata.imports ?? [])] }).compile();

class Ours {
  @OnStart async up() {
    await sleep(2);
    log.push(`+${this.constructor.name}`);
  }
  @OnShutdown async down() {
    await sleep(2);
    log.push(`-${this.constructor.name}`);
  }
}
class Theirs {
  onModuleInit() {
    log.push(`+${this.constructor.name}`);
  }
  onModuleDestroy() {
    log.push(`-${this.constructor.name}`);
  }
}

describe.each(['express', 'fastify'])('on %s', (platform) => {
  it("serves the health routes, and drains before any of Nest's hooks", async () => {
    const [entered, finish] = [gate(), gate()];
    @Injectable()
    class Legacy extends Theirs {}
    @Controller()
    class Work extends Ours {
      constructor(
        readonly servers: Servers,
        readonly health: Health,
        readonly supervisor: Supervisor,
      ) {
        super();
      }
      @Get('work') work() {
        return (entered.open(), finish.then(() => log.push('answered')));
      }
      @ReadinessProbe ping() {}
      @OnReady ready() {
        log.push(`listening: ${app.getHttpServer().listening}`);
      }
      @Background run({ signal }) {
        return aborted(signal);
      }
    }
    const module = await compile({ controllers: [Work], providers: [Legacy] });
    const app =
      platform === 'fastify' ? module.createNestApplication(new FastifyAdapter()) : module.createNestApplication();
    await app.setGlobalPrefix('api').listen(0, '127.0.0.1');
    const url = await app.getUrl();
    expect(await (await fetch(`${url}/readyz`)).json()).toMatchObject({
      status: 'ok',
      info: { 'Work.ping': { status: 'up' } },
    });
    const reply = fetch(`${url}/api/work`);
    await entered;
    const closed = app.close();
    await aborted(app.get(Servers).closing)
      .then(() => sleep(20))
      .then(finish.open);
    await closed;
    expect([(await reply).status, app.get(Lifecycle).state]).toEqual([200, 'stopped']);
    expect(log).toEqual(['+Work', '+Legacy', 'listening: true', 'answered', '-Work', '-Legacy']);
  });
});

it("orders our hooks and Nest's along Nest's graph, through factories, aliases and properties", async () => {
  @Injectable()
  class Prisma extends Theirs {}
  @Injectable()
  class Cache extends Ours {
    constructor(@Inject('alias') readonly prisma: unknown) {
      super();
    }
  }
  @Injectable()
  class Flusher extends Theirs {
    @Inject('factory') cache: unknown;
  }
  @DependsOn(Flusher)
  class Api extends Ours {}
  const module = await compile({
    providers: [
      Api,
      Flusher,
      Cache,
      Prisma,
      { provide: 'alias', useExisting: Prisma },
      { provide: 'factory', useFactory: (cache) => cache, inject: [Cache] },
    ],
  });
  await (await module.init()).close();
  expect(log).toEqual(['+Prisma', '+Cache', '+Flusher', '+Api', '-Api', '-Flusher', '-Cache', '-Prisma']);
});

it('takes cycles, transient providers, overrides, async options and the control module', async () => {
  @Injectable({ scope: Scope.TRANSIENT })
  class Each extends Ours {}
  @Injectable()
  class A extends Ours {
    constructor(
      @Inject(forwardRef(() => B)) readonly b: unknown,
      readonly each: Each,
    ) {
      super();
    }
    @OnEvent('ping') ping() {
      log.push('pinged');
    }
  }
  @Injectable()
  class B {
    constructor(
      @Inject(forwardRef(() => A)) readonly a: unknown,
      readonly each: Each,
    ) {}
  }
  class Replaced extends Ours {}
  @Module({ providers: [{ provide: 'delay', useValue: 0 }], exports: ['delay'] })
  class Config {}
  const imports = [
    LifecycleModule.forRootAsync({
      imports: [Config],
      inject: ['delay'],
      useFactory: async (drainDelay) => ({ logger: false, drainDelay }),
    }),
    ControlModule.forRoot(),
  ];
  const module = await Test.createTestingModule({ imports, providers: [A, B, Each, Replaced] })
    .overrideProvider(Replaced)
    .useValue({})
    .compile();
  (await module.init()).get(Router).emit('ping');
  await module.close();
  expect(log).toEqual(['+Each', '+Each', '+A', 'pinged', '-A', '-Each', '-Each']);
});

it('stops through the testing module too, and gives Nest no signal for a close()', async () => {
  class Db extends Ours {}
  const legacy = { onApplicationShutdown: (signal) => log.push(`signal: ${signal}`) };
  const module = await compile({ providers: [Db, { provide: 'legacy', useValue: legacy }] });
  const app = await module.createNestApplication().init();
  await module.close();
  await app.close();
  expect(log).toEqual(['+Db', '-Db', 'signal: undefined']);
  await (await compile({ providers: [{ provide: 'legacy', useValue: legacy }] })).close();
  expect(log).toHaveLength(4);
});

it('refuses a hook on a provider that is request-scoped, or made so by what it injects', async () => {
  @Injectable({ scope: Scope.REQUEST })
  class Session {}
  @Injectable()
  class Cart extends Ours {
    constructor(readonly session: Session) {
      super();
    }
  }
  await expect((await compile({ providers: [Session, Cart] })).init()).rejects.toThrow(
    'Cart.up is a lifecycle hook, but Cart is request-scoped',
  );
});

it("rolls back when Nest's own start fails", async () => {
  class Db extends Ours {}
  const module = await compile({
    providers: [Db, { provide: 'bad', useValue: { onApplicationBootstrap: () => Promise.reject(boom) } }],
  });
  await expect(module.init()).rejects.toMatchObject({ cause: boom });
  expect(log).toEqual(['+Db', '-Db']);
});

it('gives the process back when the app is closed', async () => {
  @Module({ imports: [root()] })
  class AppModule {}
  const before = process.listenerCount('SIGTERM');
  const app = (await NestFactory.createApplicationContext(AppModule, { logger: false })).enableShutdownHooks();
  expect(process.listenerCount('SIGTERM')).toBe(before + 1);
  await app.close();
  expect(process.listenerCount('SIGTERM')).toBe(before);
});

it('lets a constructor wait for a provider, and gives the snapshot from inside', async () => {
  class Db extends Ours {}
  @Injectable()
  class Admin {
    constructor(lifecycle: Lifecycle) {
      void lifecycle
        .waitFor('started', { provider: Db })
        .then(() => log.push(lifecycle.inspect().providers.find(({ name }) => name === 'Db')!.state));
    }
  }
  const module = await (await compile({ providers: [Admin, Db] })).init();
  await expect(module.get(Lifecycle).waitFor('started', { provider: 'nothing' })).rejects.toThrow(
    'no module of this app provides it',
  );
  await module.close();
  expect(log).toEqual(['+Db', 'started', '-Db']);
});
