import { expect, it } from 'vitest';
import { freePort, node } from '../support/processes.js';
import { LEGACY, tsconfig, usePackedPackage } from './project.js';

const project = usePackedPackage();

const MAIN = `
  import { Controller, Injectable, Module, Post } from '@nestjs/common';
  import { NestFactory } from '@nestjs/core';
  import { FastifyAdapter } from '@nestjs/platform-fastify';
  import { Test } from '@nestjs/testing';
  import { setTimeout as sleep } from 'node:timers/promises';
  import { OnShutdown, OnStart } from 'tidewell';
  import { LifecycleModule } from 'tidewell/nestjs';
  const [platform, port, fate] = process.argv.slice(2);

  @Injectable() class Db {
    open = false;
    async onModuleInit() { await sleep(10); this.open = true; }
    onModuleDestroy() { this.open = false; console.log('destroyed'); }
  }
  @Injectable() class Repo {
    constructor(readonly db: Db) {}
    @OnStart up() { console.log('up', this.db.open); return fate === 'interrupted' && sleep(100, process.kill(process.pid)); }
    @OnShutdown({ timeout: 200 }) down() { console.log('down', this.db.open); if (fate === 'fails') throw new Error('boom'); return fate === 'hangs' && sleep(9999); }
  }
  @Controller() class Work {
    constructor(readonly repo: Repo) {}
    @Post() async work() { await sleep(5); if (!this.repo.db.open) throw new Error('closed'); }
  }
  @Module({ imports: [LifecycleModule.forRoot({ drainDelay: 100 })], providers: [Repo, Db], controllers: [Work] }) class AppModule {}

  async function main() {
    if (platform === 'testing') {
      const module = await Test.createTestingModule({ imports: [AppModule] }).compile();
      return (await module.createNestApplication().init()).close();
    }
    if (platform === 'microservice') {
      await (await NestFactory.createMicroservice(AppModule, { logger: false, options: { host: '127.0.0.1', port } })).listen();
      return process.kill(process.pid);
    }
    const app = platform === 'fastify' ? await NestFactory.create(AppModule, new FastifyAdapter(), { logger: false }) : await NestFactory.create(AppModule, { logger: false });
    await app.enableShutdownHooks().listen(port, '127.0.0.1');
    if (fate) process.kill(process.pid);
  }
  void main();`;

it.each([
  ['11', 'cts'],
  ['12', 'mts'],
  ['12', 'cts'],
])('loses nothing and exits truthfully on NestJS %s, from .%s', async (version, extension) => {
  const packages = ['core', 'common', 'testing', 'microservices', 'platform-express', 'platform-fastify'].map(
    (name) => `@nestjs/${name}@${version}`,
  );
  const { cwd, run } = project([...packages, 'rxjs', 'typescript@6', '@types/node@20'], {
    'tsconfig.json': tsconfig({ ...LEGACY, skipLibCheck: true }),
    [`src/main.${extension}`]: MAIN,
  });
  run('npx', 'tsc');
  const main = `out/main.${extension.replace('t', 'j')}`;
  const story = 'up true\ndown true\ndestroyed\n';
  expect(run('node', main, 'testing')).toBe(story);
  expect(run('node', main, 'microservice', String(await freePort()))).toBe(story);

  for (const platform of ['express', 'fastify']) {
    const port = String(await freePort());
    const drill = run(
      'npx',
      'tidewell',
      'drill',
      '--json',
      '--url',
      `http://127.0.0.1:${port}/`,
      '--body',
      '{}',
      '--clients',
      '64',
      '--duration',
      '1s',
      '--',
      'node',
      main,
      platform,
      port,
    );
    expect(JSON.parse(drill)).toMatchObject({
      ok: true,
      rounds: [{ livenessHeld: true, statuses: { 201: expect.any(Number) } }],
    });
    for (const [fate, code] of [
      ['clean', 0],
      ['fails', 1],
      ['hangs', 124],
      ['interrupted', 0],
    ] as const) {
      const service = node([main, platform, port, fate], { cwd });
      expect([fate, await service.exit, service.stdout]).toEqual([fate, code, story]);
    }
  }
});
