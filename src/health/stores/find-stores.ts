import type { Component } from '../../lifecycle/index.js';
import { pingOf, type Ping } from './kinds.js';

export interface Store {
  /** Its provider's name, with that of the property if the provider only holds it. */
  readonly name: string;
  readonly component: Component;
  readonly ping: Ping;
}

/** Finds the stores that providers are, or hold in a property. A provider with a readiness probe of its own is left to that. */
export function findStores(components: readonly Component[], instanceOf: (component: Component) => unknown): Store[] {
  const stores: Store[] = [];
  const seen = new Set<unknown>();
  const look = (name: string, component: Component, value: unknown): boolean => {
    if (typeof value !== 'object' || value === null || seen.has(value)) return false;
    seen.add(value);
    const ping = unlessItThrows(() => pingOf(value));
    if (ping && !component.has('readiness')) stores.push({ name, component, ping });
    return !ping;
  };
  // Whoever injects a store holds it too, so the store's own provider comes first.
  const holders = components.filter((component) => look(component.name, component, instanceOf(component)));
  for (const component of holders) {
    const properties = unlessItThrows(() => Object.getOwnPropertyDescriptors(instanceOf(component))) ?? {};
    for (const [key, { value }] of Object.entries(properties)) look(`${component.name}.${key}`, component, value);
  }
  return stores;
}

/** A proxy may stand for what is not there yet. */
function unlessItThrows<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
