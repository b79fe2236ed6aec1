import type { Failure } from '../../common/errors.js';
import type { Hook } from '../../common/hooks.js';
import type { ProviderState } from '../state/events.js';

/** What the scheduler knows of a provider: a name, dependencies and hooks. */
export class Component {
  /** The position in the app's list of components. */
  index: number = 0;
  name: string;
  readonly module: string;
  readonly dependencies: Component[] = [];
  readonly dependents: Component[] = [];
  hooks: readonly Hook[] = [];
  /** What the hooks are called on. */
  instance: unknown;
  state: ProviderState = 'idle';
  /** The first thing that went wrong in its hooks or its workers. */
  failure: Failure | undefined;
  /** Whether it may hold resources: its start hooks have succeeded, or it has none and is constructed. */
  needsStop: boolean = false;
  readonly cleanUps: Hook[] = [];
  /** Once this is true, anything that it acquires must be released at once. */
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
