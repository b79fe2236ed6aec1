// The same app runs with and without the module. It must not be able to tell, but for what docs/nestjs.md lists.
import { BadRequestException, Controller, Get, Injectable, Logger, Module, Param, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { ScheduleModule, Timeout } from '@nestjs/schedule';
import { HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { LifecycleModule } from 'tidewell/nestjs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { until } from '../../support/index.js';
import { PLATFORMS } from './support.js';

const HOOKS = [
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];
const PATHS = ['healthz', 'health', 'orders/1', 'orders/bad', 'orders/crash', 'missing/page'];

async function observe(added: any[], platform: string, failing: string) {
  const seen = { hooks: [] as string[], log: [] as string[], routes: [] as string[], errors: [] as string[] };
  class Hooked {}
  for (const hook of HOOKS) {
    Hooked.prototype[hook] = async function (...args) {
      const name = `${this.constructor.name}.${hook}`;
      seen.hooks.push(`${name}(${args.map(String).join()})`);
      if (name === failing) throw new Error(`${name} broke`);
    };
  }
  class Store extends Hooked {}
  @Injectable({ scope: Scope.TRANSIENT })
  class Each extends Hooked {}
  @Module({ providers: [Store], exports: [Store] })
  class StoreModule extends Hooked {}
  @Injectable()
  class Announcer {
    constructor(readonly events: EventEmitter2) {}
    @Timeout(1) announce() {
      this.events.emit('news');
    }
    @OnEvent('news') hear() {
      throw new Error('a listener broke');
    }
  }
  @Controller()
  class Orders extends Hooked {
    constructor(
      readonly store: Store,
      readonly each: Each,
      readonly checks: HealthCheckService,
    ) {
      super();
    }
    @Get('healthz') own() {
      return 'mine';
    }
    @Get('health') health() {
      return this.checks.check([]);
    }
    @Get('orders/:id') order(@Param('id') id: string) {
      if (id === 'bad') throw new BadRequestException('no such order');
      if (id === 'crash') throw new Error('a handler broke');
      return { id };
    }
  }
  const packages = [ScheduleModule.forRoot(), EventEmitterModule.forRoot(), TerminusModule];
  @Module({ imports: [...added, ...packages, StoreModule], controllers: [Orders], providers: [Each, Announcer] })
  class AppModule extends Hooked {}

  const write = (message, ...rest) => {
    const isOfModule = rest.at(-1) === 'Tidewell' || String(message).startsWith('LifecycleModule');
    if (!isOfModule) seen.log.push(String(message));
  };
  const options = { logger: { log: write, warn: write, error: write } };
  const app = await (platform === 'fastify'
    ? NestFactory.create(AppModule, new FastifyAdapter(), options)
    : NestFactory.create(AppModule, options));
  await app.listen(0, '127.0.0.1');
  const server = app.getHttpServer();
  onTestFinished(() => void server.close());
  await until(() => seen.log.includes('a listener broke'));
  for (const path of PATHS) {
    const reply = await fetch(`${await app.getUrl()}/${path}`, { headers: { connection: 'close' } });
    seen.routes.push(`${reply.status} ${reply.headers.get('content-type')} ${await reply.text()}`);
  }
  await app.close().catch((error) => seen.errors.push(error.message));
  // The timer's line may come before or after that of the start.
  return { ...seen, log: seen.log.toSorted() };
}

describe.each(PLATFORMS)('on %s', (platform) => {
  it.each(['nothing', 'Orders.onModuleDestroy', 'Store.beforeApplicationShutdown', 'Store.onApplicationShutdown'])(
    'agrees with plain Nest on routes, logs, errors and hook calls when %s fails',
    async (failing) => {
      onTestFinished(() => {
        process.exitCode = undefined;
        Logger.overrideLogger(false);
      });
      const plain = await observe([], platform, failing);
      const ours = await observe([LifecycleModule.forRoot()], platform, failing);
      expect(plain.hooks).toContain('Orders.onModuleDestroy()');
      // Before version 12, plain Nest skips the hooks after one that fails.
      const { hooks } = await observe([], platform, 'nothing');
      expect(ours).toEqual({ ...plain, hooks });
      expect(process.exitCode).toBe(failing === 'nothing' ? undefined : 1);
    },
  );
});
