import type { Hook } from '../common/hooks.js';
import type { HookTiming, ProviderState } from './events.js';

const NONE: readonly never[] = [];

/** What the scheduler knows of a provider: a name, dependencies and hooks. */
export class Component {
  /** The position in the app's list of components. */
  index: number = 0;
  name: string;
  readonly module: string;
  readonly dependencies: Component[] = [];
  readonly dependents: Component[] = [];
  hooks: readonly Hook[] = NONE;
  /** What the hooks are called on. */
  instance: unknown;
  state: ProviderState = 'idle';
  /** The shutdown hooks that it is owed. It is unset while the component holds nothing that needs stopping. */
  owed: Hook[] | undefined;
  cleanUps: Hook[] | undefined;
  /** Whether its turn to stop is over, so that anything it acquires now must be released at once. */
  passed: boolean = false;
  timings: readonly HookTiming[] = NONE;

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

  has(kind: Hook['kind']): boolean {
    return this.hooks.some((hook) => hook.kind === kind);
  }

  hooksOf(kind: Hook['kind']): Hook[] {
    // The copy gives back the spare room that filter() leaves, which adds up over a large graph.
    return this.hooks.filter((hook) => hook.kind === kind).slice();
  }
}

export type Direction = (component: Component) => readonly Component[];

/** Dependencies first. */
export const UP: Direction = (component) => component.dependents;

/** Dependents first. */
export const DOWN: Direction = (component) => component.dependencies;
