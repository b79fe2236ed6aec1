import { USES, type Component } from '../../lifecycle/index.js';
import { hidesPool, isObject, isPool, kindOf, unwrapped } from './kinds.js';

export interface Store {
  /** The provider's name, or `Provider.property` if the client is a property of the provider. */
  readonly name: string;
  readonly component: Component;
  readonly client: object;
}

/**
 * Finds the database clients that are providers, or properties of providers. Providers with their own readiness probe
 * are skipped.
 */
export function findStores(components: readonly Component[], instanceOf: (component: Component) => unknown): Store[] {
  const stores: Store[] = [];
  const seen = new Set<unknown>();
  /**
   * Records the value if it is a store. Returns true if it is an unseen object and not a store, so its properties are
   * worth searching.
   */
  const look = (name: string, component: Component, value: unknown): boolean => {
    if (!isObject(value) || seen.has(value)) return false;
    seen.add(value);
    const client = unlessItThrows(() => unwrapped(value));
    if (!client || !unlessItThrows(() => kindOf(client))) return true;
    if (!component.has('readiness')) stores.push({ name, component, client });
    return false;
  };
  // Check all providers before any properties, so that a store is named after its own provider, not after one that
  // injects it.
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

/** Returns `undefined` if `read` throws, as a proxy may do when its target does not exist yet. */
function unlessItThrows<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
