// Pieces of work through an intake, one after another, against the same calls made bare.
import { createApp } from '../dist/index.mjs';
import { heapInUse } from './heap.mjs';

const app = createApp({ module: class AppModule {} }, { logger: false });
const intake = app.lifecycle.intakes.add({ name: 'bench' });
await app.start();

const handle = async () => undefined;
const readSignal = async ({ signal }) => signal.aborted;
const options = { name: 'a message' };

async function microsecondsEach(count, call) {
  const began = performance.now();
  for (let index = 0; index < count; index++) await call();
  return ((performance.now() - began) * 1000) / count;
}

const run = () => intake.run(handle, options);
await microsecondsEach(50_000, handle);
const bare = await microsecondsEach(200_000, handle);
await microsecondsEach(50_000, run);
const heapBefore = heapInUse();
const plain = await microsecondsEach(1_000_000, run);
const heapAfter = heapInUse();
const withSignal = await microsecondsEach(200_000, () => intake.run(readSignal, options));
await app.stop();
console.log(JSON.stringify({ plain: plain - bare, withSignal: withSignal - bare, heap: heapAfter / heapBefore }));
