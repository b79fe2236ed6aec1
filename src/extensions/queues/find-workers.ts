import { types } from 'node:util';
import type { BullMqWorker } from './bullmq-worker.js';

/** The most entries of a collection that are searched. A larger collection is probably a cache or a table. */
const MOST_ENTRIES: number = 1000;

/**
 * Finds BullMQ workers in these providers: the provider itself, its fields, and the collections or objects in its
 * fields.
 */
export function findWorkers(instances: readonly unknown[]): Set<BullMqWorker> {
  const providers = new Set(instances.filter(isReadable));
  const found = new Set(providers);
  for (const provider of providers) addObjectsIn(provider, found);
  for (const field of [...found].slice(providers.size)) addObjectsIn(field, found);
  const workers = [...found].filter(isWorker);
  const ofProcessors = [...providers].filter(isProcessorHost).map((host) => Reflect.get(host, '_worker') as unknown);
  return new Set(workers.filter((worker) => !ofProcessors.includes(worker)));
}

/**
 * Recognises a worker by its members, so that BullMQ need not be imported. A worker without a processor is skipped, as
 * the app fetches its jobs manually.
 */
function isWorker(value: object): value is BullMqWorker {
  return Object.hasOwn(value, 'processFn') && 'getNextJob' in value && 'processJob' in value;
}

/**
 * Whether the provider is a Nest `@Processor`. Its worker is left to the @nestjs/bullmq integration, even if that is
 * disabled.
 */
function isProcessorHost(provider: object): boolean {
  return Object.hasOwn(provider, '_worker') && 'process' in provider;
}

/** Whether the value is an object that is safe to search. Reading a proxy would run the app's code. */
function isReadable(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !types.isProxy(value) && !ArrayBuffer.isView(value);
}

function addObjectsIn(holder: object, found: Set<object>): void {
  let entries = 0;
  for (const value of valuesOf(holder)) {
    if (!found.has(value as object) && isReadable(value)) found.add(value);
    if (++entries === MOST_ENTRIES) break;
  }
}

function valuesOf(holder: object): Iterable<unknown> {
  if (Array.isArray(holder) || types.isSet(holder)) return holder as Iterable<unknown>;
  if (types.isMap(holder)) return Map.prototype.values.call(holder);
  const keys = types.isModuleNamespaceObject(holder) ? [] : Object.keys(holder).slice(0, MOST_ENTRIES);
  return keys.map((key): unknown => Object.getOwnPropertyDescriptor(holder, key)?.value);
}
