// One start and one idle stop of a NestJS app of 400 providers in 40 modules, in this fresh process. The start is the CPU time
// from Node's own start until the app listens. The stop is the CPU time from SIGTERM to the exit, plus the timers that it waited out.
// With the ports of a PostgreSQL and a Redis, the app also has TypeORM, BullMQ and a schedule.
import 'reflect-metadata';
import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { makeClasses, makeGraph, makeModules } from './graph.mjs';
import { decorate, lifecycleModule, threadTime } from './nest.mjs';

const { hasImport, ports, onlyImports } = JSON.parse(process.argv[2]);
const packages = ports && (await import('./nest-packages.mjs'));
const ours = hasImport ? [await lifecycleModule()] : [];
if (onlyImports) {
  await import('@nestjs/platform-express');
  process.exit();
}

// One provider in twenty has hooks, which is more than public apps have.
const graph = makeGraph({ size: 400, seed: 1, small: true }).map((node) => ({ ...node, hooked: node.id % 20 === 0 }));
const tally = { hooks: 0 };
const classes = makeClasses(graph, ['onModuleInit', 'onModuleDestroy'], tally);
for (const type of classes) Injectable()(type);

let featureCount = 0;
function featureModule(metadata) {
  const name = `feature${featureCount++}`;
  class Routes {
    list() {}
  }
  decorate(Routes, 'list', Get());
  Controller(name)(Routes);
  const imports = metadata.imports.concat(packages?.tableModule(name) ?? []);
  return Module({ ...metadata, imports, controllers: [Routes] });
}
const features = makeModules(graph, classes, (metadata) =>
  metadata.providers ? featureModule(metadata) : Module(metadata),
);
class Root {}
Module({ imports: [features, ...(packages?.rootModules(ports) ?? []), ...ours] })(Root);
const app = await NestFactory.create(Root, { logger: false });
await app.enableShutdownHooks().listen(0, '127.0.0.1');
const start = threadTime();

await untilIdle();
const signalledAt = threadTime();
const timers = countTimers();
process.kill(process.pid, 'SIGTERM');
// Nest ends by sending the signal again, and Tidewell by calling exit().
process.kill = process.exit = () => {
  if (tally.hooks !== graph.length / 10) throw new Error('Not every hook ran once');
  writeSync(1, JSON.stringify({ start, stop: threadTime() - signalledAt + timers.waited }));
  process.reallyExit(0);
};

/** V8 goes on compiling in the background for a while after the start. */
async function untilIdle() {
  for (let microseconds = Infinity; microseconds > 2000;) {
    const before = process.cpuUsage();
    await sleep(300);
    const { user, system } = process.cpuUsage(before);
    microseconds = user + system;
  }
}

/** Adds up the delays of the timers that fire from now on. */
function countTimers() {
  const count = { waited: 0 };
  const setTimer = globalThis.setTimeout;
  globalThis.setTimeout = (callback, ms = 1, ...args) =>
    setTimer(() => {
      count.waited += ms;
      callback(...args);
    }, ms);
  return count;
}
