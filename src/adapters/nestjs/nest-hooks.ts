import type { Hook } from '../../common/hooks.js';
import { DOWN, UP, type Component, type Direction } from '../../lifecycle/component.js';
import { reachable } from '../../lifecycle/schedule.js';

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
  const borrow = (
    ours: (component: Component) => boolean,
    direction: Direction,
    kind: Hook['kind'],
    keys: readonly string[],
  ): void => {
    for (const component of reachable(components.filter(ours).flatMap(direction), direction)) {
      for (const object of (objects.get(component) ?? []) as Methods[]) {
        const found = keys.filter((key) => key in object && typeof object[key] === 'function');
        component.hooks = component.hooks.concat(
          found.map((key) => takeOver(object, key, kind, `${component.name}.${key}`)),
        );
      }
    }
  };
  // A start hook may defer a clean-up, so it counts on the way down too.
  const stops = new Set(components.filter((component) => component.has('shutdown') || component.has('start')));
  borrow((component) => component.has('start'), DOWN, 'start', ['onModuleInit']);
  borrow((component) => stops.has(component), UP, 'shutdown', [
    'onModuleDestroy',
    'beforeApplicationShutdown',
    'onApplicationShutdown',
  ]);
}

/** Once our hook has called the method, Nest's own call does nothing. */
function takeOver(object: Methods, key: string, kind: Hook['kind'], name: string): Hook {
  const run: Hook['run'] = (_, { reason }) => {
    const method = object[key];
    const skipOnce = (): void => void Object.defineProperty(object, key, { value: method });
    Object.defineProperty(object, key, { value: skipOnce, configurable: true, writable: true });
    return method?.call(object, kind === 'shutdown' && key !== 'onModuleDestroy' ? signalOf(reason) : undefined);
  };
  return { kind, name, settings: {}, run };
}
