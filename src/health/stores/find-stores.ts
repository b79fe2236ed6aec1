import { USES, type Component } from '../../lifecycle/index.js';
import { hidesPool, isObject, isPool, kindOf, unwrapped } from './kinds.js';

export interface Store {
  /** Its provider's name, with that of the property if the provider only holds it. */
  readonly name: string;
  readonly component: Component;
  readonly client: object;
}

/** Finds the stores that providers are, or hold in a property. A provider with a readiness probe of its own is left to that. */
export function findStores(components: readonly Component[], instanceOf: (component: Component) => unknown): Store[] {
  const stores: Store[] = [];
  const seen = new Set<unknown>();
  /** Returns whether the value is new and is no store, so that it may hold one. */
  const look = (name: string, component: Component, value: unknown): boolean => {
    if (!isObject(value) || seen.has(value)) return false;
    seen.add(value);
    const client = unlessItThrows(() => unwrapped(value));
    if (!client || !unlessItThrows(() => kindOf(client))) return true;
    if (!component.has('readiness')) stores.push({ name, component, client });
    return false;
  };
  // Whoever injects a store holds it too, so the store's own provider comes first.
  const holders = components.filter((component) => look(component.name, component, instanceOf(component)));
  for (const component of holders) {
    const properties = unlessItThrows(() => Object.getOwnPropertyDescriptors(instanceOf(component))) ?? {};
    for (const [key, { value }] of Object.entries(properties)) look(`${component.name}.${key}`, component, value);
  }
  const poolOwners = new Set(stores.filter(({ client }) => isPool(client)).map(({ component }) => component));
  const showsPool = (component: Component): boolean =>
    [component, ...USES(component)].some((each) => poolOwners.has(each));
  return stores.filter(({ client, component }) => !hidesPool(client) || !showsPool(component));
}

/** A proxy may stand for what is not there yet. */
function unlessItThrows<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
