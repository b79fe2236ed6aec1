import { Injectable, Module } from '@nestjs/common';
import { DiscoveryModule, DiscoveryService } from '@nestjs/core';
import { OnStart } from 'tidewell';
import { expect, it } from 'vitest';
import { boom, never, outcomes, sleep } from '../../support/index.js';
import { CLEAN, compile, Database } from './support.js';

it("holds Nest's hooks only to the time left, and names the one that outlasts it", async () => {
  @Injectable()
  class Batcher {
    constructor(readonly db: Database) {}
    onModuleDestroy() {
      return this.db.work('flush', 150);
    }
  }
  class Stuck {
    onModuleDestroy = () => sleep(150);
    onApplicationShutdown = never;
  }
  const { module, db, seen } = await compile(
    { providers: [Batcher, Stuck] },
    { hookTimeout: 100, shutdownTimeout: 1500 },
  );
  await (await module.init()).close();
  expect(db.story).toEqual(['flush began', 'flush done', 'closed']);
  expect(outcomes(seen.report).slice(0, 4)).toEqual([
    'Batcher.onModuleDestroy ok',
    'Database.close ok',
    'Stuck.onModuleDestroy ok',
    'Stuck.onApplicationShutdown timeout',
  ]);
  expect(seen.report.exitCode).toBe(124);
});

it('rolls back only what was initialised, or has nothing to initialise', async () => {
  const destroyed: string[] = [];
  class Plain {
    onModuleDestroy() {
      destroyed.push(this.constructor.name);
    }
  }
  class Early extends Plain {
    onModuleInit() {}
  }
  class Late extends Early {}
  @Injectable()
  class Broken extends Plain {
    constructor(readonly early: Early) {
      super();
    }
    @OnStart up() {
      throw boom;
    }
  }
  const { module } = await compile({ providers: [Plain, Early, Late, Broken] });
  await expect(module.init()).rejects.toMatchObject({ cause: boom });
  expect(destroyed.toSorted()).toEqual(['Early', 'Plain']);
});

it("stops a package that finds providers before them, and after the package's own users", async () => {
  @Injectable()
  class Finder {
    constructor(readonly discovery: DiscoveryService) {}
  }
  @Injectable()
  class Connection {}
  const story: string[] = [];
  @Module({ imports: [DiscoveryModule], providers: [Finder, Connection], exports: [Connection] })
  class BrokerModule {
    async onApplicationShutdown() {
      await sleep(20);
      story.push(`broker, with the database ${db.isOpen ? 'open' : 'closed'}`);
    }
  }
  @Injectable()
  class Publisher {
    constructor(readonly connection: Connection) {}
    async onModuleDestroy() {
      await sleep(40);
      story.push('publisher');
    }
  }
  const { module, db, seen } = await compile({ imports: [BrokerModule], providers: [Publisher] });
  await (await module.init()).close();
  expect(story).toEqual(['publisher', 'broker, with the database open']);
  expect(seen).toMatchObject(CLEAN);
});

it("blames a failed start on Nest's hook, by name", async () => {
  class Cache {
    onModuleInit = () => Promise.reject(boom);
  }
  const { module } = await compile({ providers: [Cache] });
  await expect(module.init()).rejects.toThrow('Cache.onModuleInit failed: boom');
});

it('has no drain delay in a test', async () => {
  const { module, seen } = await compile({}, { drainDelay: '1h', shutdownTimeout: '2h' });
  await (await module.init()).close();
  expect(seen).toMatchObject(CLEAN);
});
