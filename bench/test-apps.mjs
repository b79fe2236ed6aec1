// Prints the heap after each 1,000 test apps. The first thousand warm the process up.
import { Injectable, OnShutdown, OnStart, ReadinessProbe } from '../dist/index.mjs';
import { createTestApp } from '../dist/testing/index.mjs';
import { makeClasses, makeGraph } from './graph.mjs';

const providers = makeClasses(makeGraph({ size: 20, modules: 1, seed: 1 }), ['open', 'close'], { hooks: 0 });
for (const type of providers) {
  for (const [decorate, key] of [
    [OnStart, 'open'],
    [ReadinessProbe, 'open'],
    [OnShutdown, 'close'],
  ]) {
    decorate(type.prototype, key, Object.getOwnPropertyDescriptor(type.prototype, key));
  }
  Injectable()(type);
}
const heaps = [];
for (let count = 1; count <= 2000; count++) {
  const app = await createTestApp({ providers }).overrideProvider(providers[0]).useValue({}).start();
  await app.health.readiness();
  await app.stop();
  await new Promise(setImmediate);
  if (count % 1000 === 0) heaps.push((globalThis.gc(), globalThis.gc(), process.memoryUsage().heapUsed));
}
console.log(JSON.stringify(heaps));
