import { MetadataScanner } from '@nestjs/core';
import type { Runtime } from '../../../app/runtime.js';
import { patch } from '../../../common/patch/patch.js';
import type { AppFacts } from '../app/facts.js';
import type { KnownPackages } from '../graph/discovery-order.js';
import { wrappersOf, type NestModule } from '../internals.js';
import type { Calls } from './calls.js';
import type { Gate } from './gate.js';

/** What the file of a package is given. It throws if the package is not as it expects. */
export interface Link {
  readonly runtime: Runtime;
  readonly modules: readonly NestModule[];
  readonly gate: Gate;
  readonly known: AppFacts;
  /** Takes objects through which one provider can call any other. */
  readonly eventBuses: KnownPackages['eventBuses'];
  /** Takes the intakes whose calls may be answered over a WebSocket. */
  readonly overSockets: Calls[];
}

/** Counts the calls of every provider's methods that carry a decorator's metadata under one of `keys`. */
export function countDecorated(calls: Calls, modules: readonly NestModule[], keys: readonly string[]): void {
  const scanner = new MetadataScanner();
  for (const wrapper of modules.flatMap(wrappersOf)) {
    const instance: unknown = wrapper.instance;
    if (typeof instance !== 'object' || instance === null || wrapper.isAlias) continue;
    const prototype = Object.getPrototypeOf(instance) as Record<string, object> | null;
    for (const method of scanner.getAllMethodNames(prototype)) {
      if (!keys.some((key) => Reflect.hasMetadata(key, prototype?.[method] as object))) continue;
      patch(instance, method, (proceed) => calls.count(`${String(wrapper.name)}.${method}`, proceed()));
    }
  }
}
