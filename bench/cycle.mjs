// One start and stop of one container, in this fresh process. Defining and decorating the classes is not timed.
import 'reflect-metadata';
import { criticalPath, makeGraph } from './graph.mjs';
import { heapInUse } from './heap.mjs';

const [name, shape] = process.argv.slice(2);
const graph = makeGraph(JSON.parse(shape));
const tally = { hooks: 0 };
const start = (await import(`./containers/${name}.mjs`)).prepare(graph, tally);

const before = heapInUse();
const began = performance.now();
const stop = await start();
const startMs = performance.now() - began;
const retained = heapInUse() - before;
const stopping = performance.now();
await stop();
const ms = startMs + performance.now() - stopping;

if (tally.hooks !== 2 * graph.filter(({ hooked }) => hooked).length)
  throw new Error(`${name} did not run every hook once`);
console.log(JSON.stringify({ ms, retained, path: JSON.parse(shape).waits ? criticalPath(graph) : 0 }));
