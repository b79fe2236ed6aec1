import type { Hook } from '../../common/hooks.js';
import { nestMethodsOf, type NestMethod } from '../../container/conventions.js';
import { DOWN, UP, type Component, type Direction } from '../../lifecycle/graph/component.js';
import { reachable } from '../../lifecycle/graph/schedule.js';

type Methods = Record<string, ((reason?: string) => unknown) | undefined>;

export const CLOSED: string = 'app.close()';

/** Nest's hooks are given no signal when the app is closed by a call. */
export function signalOf(reason: string | undefined): string | undefined {
  return reason === CLOSED ? undefined : reason;
}

/**
 * Lets both kinds of hook live in one graph. Tidewell's hooks run before Nest's, in both directions, which is too soon
 * for a provider that starts after, or stops after, one with Nest's hooks. Those few are run from our graph instead.
 */
export function borrowNestHooks(
  components: readonly Component[],
  objects: ReadonlyMap<Component, readonly object[]>,
): void {
  const borrow = (ours: readonly Component[], direction: Direction, kind: Hook['kind']): void => {
    for (const component of reachable(ours.flatMap(direction), direction)) {
      for (const object of (objects.get(component) ?? []) as Methods[]) {
        const found = nestMethodsOf(object).filter((method) => method.kind === kind);
        component.hooks = component.hooks.concat(found.map((method) => takeOver(object, method, component.name)));
      }
    }
  };
  const starts = components.filter((component) => component.has('start'));
  // A start hook may defer a clean-up, so it counts on the way down too.
  const stops = components.filter((component) => component.has('shutdown') || component.has('start'));
  borrow(starts, DOWN, 'start');
  borrow(stops, UP, 'shutdown');
}

/** Once our hook has called the method, Nest's own call does nothing. */
function takeOver(object: Methods, { key, kind, withReason }: NestMethod, owner: string): Hook {
  const run: Hook['run'] = (_, { reason }) => {
    const method = object[key];
    const skipOnce = (): void => {
      Object.defineProperty(object, key, { value: method });
    };
    Object.defineProperty(object, key, { value: skipOnce, configurable: true, writable: true });
    return method?.call(object, withReason ? signalOf(reason) : undefined);
  };
  return { kind, name: `${owner}.${key}`, settings: {}, run };
}
