import { TidewellError, type Problems } from '../../common/errors.js';
import type { Hook } from '../../common/hooks.js';
import { DOWN, UP, type Component, type Direction } from './component.js';
import { reachable, sorted } from './schedule.js';

/** Returns the order that a provider's shutdown hook runs at or, without `hook`, the order of the provider itself. */
export type OrderOf = (component: Component, hook?: Hook) => number;

/** The explicit order that limits a provider most, and the neighbour that it reaches the provider through. */
interface Bound {
  readonly order: number;
  readonly hook: Hook;
  readonly owner: Component;
  readonly via: Component;
}

function isExplicit(hook: Hook): boolean {
  return hook.settings.order !== undefined;
}

function hasOrder({ hooks }: Component): boolean {
  return hooks.some(isExplicit);
}

/** For each provider, the highest explicit order among its dependents (`DOWN`), or the lowest among its dependencies (`UP`). */
function bounds(components: readonly Component[], direction: Direction): Map<Component, Bound> {
  const found = new Map<Component, Bound>();
  const tighter = (order: number, than: Bound | undefined): boolean =>
    !than || (direction === DOWN ? order > than.order : order < than.order);
  for (const via of sorted(components, direction)) {
    let bound = found.get(via);
    for (const hook of via.hooks) {
      const { order } = hook.settings;
      if (order !== undefined && tighter(order, bound)) bound = { order, hook, owner: via, via };
    }
    if (!bound) continue;
    for (const next of direction(via)) if (tighter(bound.order, found.get(next))) found.set(next, { ...bound, via });
  }
  return found;
}

/**
 * A hook runs at its explicit order, or else at the order nearest to 0 that the graph allows. The graph also overrides an
 * explicit order. That matters in the rollback after a factory's product turns out to have a conflicting order.
 */
export function effectiveOrders(components: readonly Component[]): OrderOf {
  if (!components.some(hasOrder)) return () => 0;
  const floors = bounds(components, DOWN);
  const ceilings = bounds(components, UP);
  return (component, hook) =>
    Math.max(
      floors.get(component)?.order ?? -Infinity,
      hook?.settings.order ?? Math.min(0, ceilings.get(component)?.order ?? 0),
    );
}

/** Finds explicit orders that would stop a provider before something that depends on it. */
export function checkOrders(components: readonly Component[], problems: Problems): void {
  if (!components.some(hasOrder)) return;
  const floors = bounds(components, DOWN);
  for (const [component, floor] of floors) {
    for (const { name, settings } of component.hooks) {
      if (settings.order === undefined || settings.order >= floor.order) continue;
      const chain = [component.name];
      for (let at = component; at !== floor.owner;) {
        at = floors.get(at)?.via ?? floor.owner;
        chain.push(at.name);
      }
      chain.reverse();
      problems.push(
        new TidewellError(
          'TIDEWELL_ORDER_CONFLICT',
          `${name} (order ${settings.order}) would run before ${floor.hook.name} (order ${floor.order}), but ` +
            `${floor.owner.name} depends on ${component.name}: ${chain.join(' -> ')}.\n` +
            `Change or remove one of the orders. If ${name} must act early, mark it @OnDrain instead.`,
        ),
      );
    }
  }
}

/** Makes `first` stop before `others`, except for the providers that depend on `first`. */
export function stopBefore(first: Component, others: readonly Component[]): void {
  const earlier = reachable([first], UP);
  // Leave a user's explicit order alone: the new edges would impose it on all of `others`.
  if ([...earlier].some(hasOrder)) return;
  first.dependOnAll(others.filter((other) => !earlier.has(other)));
}
