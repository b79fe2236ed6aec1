// A NestJS app of 40 modules with TypeORM, BullMQ and a schedule, in this fresh process: from its first import until it
// listens, and then its stop.
import { setTimeout as sleep } from 'node:timers/promises';
import { makeClasses, makeGraph, makeModules } from './graph.mjs';

const [kind, postgres, redis] = process.argv.slice(2);
// One provider in twenty has hooks, which is more than public apps have.
const graph = makeGraph({ size: 400, seed: 1, small: true }).map((node) => ({ ...node, hooked: node.id % 20 === 0 }));
const tally = { hooks: 0 };
const began = performance.now();
await import('reflect-metadata');
const { Controller, Get, Injectable, Module } = await import('@nestjs/common');
const { NestFactory } = await import('@nestjs/core');
const { TypeOrmModule } = await import('@nestjs/typeorm');
const { EntitySchema } = await import('typeorm');
const { BullModule, Processor, WorkerHost } = await import('@nestjs/bullmq');
const { Interval, ScheduleModule } = await import('@nestjs/schedule');
const ours = kind === 'with' ? [(await import('../dist/adapters/nestjs/index.mjs')).LifecycleModule.forRoot()] : [];

const mark = (type, key, decorator) =>
  decorator(type.prototype, key, Object.getOwnPropertyDescriptor(type.prototype, key));
const classes = makeClasses(graph, ['onModuleInit', 'onModuleDestroy'], tally);
for (const type of classes) Injectable()(type);
const entities = [];
const features = makeModules(graph, classes, (metadata) => {
  if (!metadata.providers) return Module(metadata);
  const name = `table${entities.length}`;
  const entity = new EntitySchema({ name, columns: { id: { type: Number, primary: true } } });
  entities.push(entity);
  class Routes {
    list() {}
  }
  mark(Routes, 'list', Get());
  Controller(name)(Routes);
  return Module({
    ...metadata,
    imports: [...metadata.imports, TypeOrmModule.forFeature([entity])],
    controllers: [Routes],
  });
});
class Mailer extends WorkerHost {
  async process() {}
  sweep() {}
}
Processor('mail')(Mailer);
mark(Mailer, 'sweep', Interval(60_000));
class Root {}
const packages = [
  TypeOrmModule.forRoot({ type: 'postgres', url: `postgres://bench@127.0.0.1:${postgres}/postgres`, entities }),
  BullModule.forRoot({ connection: { host: '127.0.0.1', port: Number(redis) } }),
  BullModule.registerQueue({ name: 'mail' }),
  ScheduleModule.forRoot(),
];
Module({ imports: [features, ...packages, ...ours], providers: [Mailer] })(Root);
const app = await NestFactory.create(Root, { logger: false });
await app.listen(0, '127.0.0.1');
const start = performance.now() - began;

await sleep(300);
const stopBegan = performance.now();
await app.close();
const stop = performance.now() - stopBegan;
if (tally.hooks !== graph.length / 10) throw new Error('Not every hook ran once');
console.log(JSON.stringify({ start, stop }));
