import type { Failure } from '../../common/errors.js';
import type { ProviderState } from '../../common/events.js';
import type { Hook } from '../../common/hooks.js';

/** What the scheduler knows of a provider: a name, dependencies and hooks. */
export class Component {
  /** The position in the app's list of components. */
  index: number = 0;
  name: string;
  readonly module: string;
  readonly dependencies: Component[] = [];
  readonly dependents: Component[] = [];
  /** The providers that it uses through a `forwardRef` that closes a cycle. It is not constructed after these. */
  readonly lazyDependencies: Component[] = [];
  hooks: readonly Hook[] = [];
  /** A factory that has a `timeout` or `retry`. It runs as a start hook does, and `construct` is called once it has succeeded. */
  factory: Hook | undefined;
  /** The object that the hooks are called on. */
  instance: unknown;
  state: ProviderState = 'idle';
  /** The first failure in the provider's code. */
  failure: Failure | undefined;
  /** Whether it may hold resources: its start hooks have succeeded, or it has none and is constructed. */
  needsStop: boolean = false;
  readonly cleanUps: Hook[] = [];
  /** Whether the stop has passed this provider. Whatever the provider acquires after that must be released at once. */
  stopTurnIsOver: boolean = false;

  constructor(name: string, module: string) {
    this.name = name;
    this.module = module;
  }

  /** Makes the instance, and may add hooks. It returns a promise only if that takes time. */
  construct(): Promise<void> | undefined {
    return undefined;
  }

  dependOn(dependency: Component): void {
    this.dependencies.push(dependency);
    dependency.dependents.push(this);
  }

  /** Adds each dependency that this provider does not have yet. */
  dependOnAll(dependencies: Iterable<Component>): void {
    const known = new Set(this.dependencies);
    for (const dependency of new Set(dependencies)) if (!known.has(dependency)) this.dependOn(dependency);
  }

  has(kind: Hook['kind']): boolean {
    return this.hooks.some((hook) => hook.kind === kind);
  }

  hooksOf(kind: Hook['kind']): Hook[] {
    return this.hooks.filter((hook) => hook.kind === kind);
  }
}

export type Direction = (component: Component) => readonly Component[];

/** Dependencies first. */
export const UP: Direction = (component) => component.dependents;

/** Dependents first. */
export const DOWN: Direction = (component) => component.dependencies;

/** Every provider that a provider may call. Unlike `UP` and `DOWN`, this may lead in a circle. */
export const USES: Direction = (component) => component.dependencies.concat(component.lazyDependencies);
