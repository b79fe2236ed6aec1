// A whole short life in this fresh process: importing a container, decorating the providers, a start and a stop.
import { makeGraph } from './graph.mjs';
import { heapInUse } from './heap.mjs';

const [name, size] = process.argv.slice(2);
const graph = makeGraph({ size: Number(size), seed: 1, small: true });
const tally = { hooks: 0 };
const before = heapInUse();
const began = performance.now();
// Only the container that has no decorators goes without this, and the classes' metadata with it.
if (name === 'awilix-manager') Reflect.defineMetadata = () => undefined;
else if (name !== 'tidewell') await import('reflect-metadata');
const { prepare } = await import(`./containers/${name}.mjs`);
const stop = await prepare(graph, tally)();
await stop();
const ms = performance.now() - began;

if (tally.hooks !== 2 * graph.length) throw new Error(`${name} did not run every hook once`);
console.log(JSON.stringify({ ms, retained: heapInUse() - before }));
// The app is to count as retained.
globalThis.kept = stop;
