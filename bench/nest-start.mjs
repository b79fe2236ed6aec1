// A NestJS app of 300 providers in this fresh process, from its first import until it listens.
import { makeClasses, makeGraph, makeModules } from './graph.mjs';

const [kind] = process.argv.slice(2);
const graph = makeGraph({ size: 300, seed: 1, small: true });
const tally = { hooks: 0 };
const began = performance.now();
await import('reflect-metadata');
const { Injectable, Module } = await import('@nestjs/common');
const { NestFactory } = await import('@nestjs/core');
const ours = kind === 'with' ? [(await import('../dist/adapters/nestjs/index.mjs')).LifecycleModule.forRoot()] : [];
const classes = makeClasses(graph, ['onModuleInit', 'onModuleDestroy'], tally);
for (const type of classes) Injectable()(type);
class Root {}
Module({ imports: [makeModules(graph, classes, Module), ...ours] })(Root);
const app = await NestFactory.create(Root, { logger: false });
await app.listen(0, '127.0.0.1');
const ms = performance.now() - began;

if (tally.hooks !== graph.length) throw new Error('Not every hook ran once');
await app.close();
console.log(ms);
