import { Global, Injectable, Module } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { Lifecycle, OnShutdown, OnStart } from 'tidewell';
import { LifecycleModule } from 'tidewell/nestjs';
import { onTestFinished } from 'vitest';
import { sleep, until } from '../../support/index.js';

/** Tells the story of a test, and refuses work while it is closed. */
@Injectable()
export class Database {
  story: string[] = [];
  isOpen = false;
  @OnStart async open() {
    await sleep(20);
    this.isOpen = true;
  }
  @OnShutdown async close() {
    this.isOpen = false;
    this.story.push('closed');
    await sleep(50);
  }
  async work(name: string, ms = 200) {
    this.story.push(`${name} began`);
    const wasOpen = this.isOpen;
    await sleep(ms);
    this.story.push(`${name} ${wasOpen && this.isOpen ? 'done' : 'REFUSED'}`);
    return name;
  }
  saw(line: string) {
    return until(() => this.story.includes(line));
  }
}

@Global()
@Module({ providers: [Database], exports: [Database] })
class DatabaseModule {}

/** A testing module with the database, and all that Tidewell has to say of it. */
export async function compile(metadata, options = {}) {
  const imports = [LifecycleModule.forRoot({ logger: false, ...options }), DatabaseModule, ...(metadata.imports ?? [])];
  const module = await Test.createTestingModule({ ...metadata, imports }).compile();
  const seen = { warnings: [] as string[], slow: [] as string[], report: undefined as any };
  module.get(Lifecycle).on((event) => {
    if (event.type === 'warning') seen.warnings.push(event.message);
    if (event.type === 'drain:slow') seen.slow.push(...event.open.map(({ name }) => name));
    if (event.type === 'report') seen.report = event.report;
  });
  onTestFinished(() => module.close().catch(() => undefined));
  return { module, db: module.get(Database), seen };
}

export async function serve(metadata, { platform = 'express', before = (app): unknown => app, ...options }: any = {}) {
  const { module, db, seen } = await compile(metadata, options);
  const app =
    platform === 'fastify' ? module.createNestApplication(new FastifyAdapter()) : module.createNestApplication();
  await before(app);
  await app.listen(0, '127.0.0.1');
  return { app, db, seen, url: await app.getUrl() };
}

export const PLATFORMS = ['express', 'fastify'];
export const CLEAN = { warnings: [], report: { ok: true } };
