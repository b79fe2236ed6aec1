import type { Failure } from '../../common/errors.js';
import type { Hook } from '../../common/hooks.js';
import type { ProviderState } from '../state/events.js';

const NONE: readonly never[] = [];

/** What the scheduler knows of a provider: a name, dependencies and hooks. */
export class Component {
  /** The position in the app's list of components. */
  index: number = 0;
  name: string;
  readonly module: string;
  dependencies: Component[] = [];
  readonly dependents: Component[] = [];
  hooks: readonly Hook[] = NONE;
  /** What the hooks are called on. */
  instance: unknown;
  state: ProviderState = 'idle';
  /** The first thing that went wrong in its hooks or its workers. */
  failure: Failure | undefined;
  /** Whether it may hold resources: its start hooks have succeeded, or it has none and is constructed. */
  needsStop: boolean = false;
  cleanUps: Hook[] | undefined;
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

  /** It may keep the array, which unlike one that was pushed to has no room to spare. */
  dependOnEach(dependencies: Component[]): void {
    this.dependencies = this.dependencies.length === 0 ? dependencies : this.dependencies.concat(dependencies);
    dependencies.forEach((dependency) => dependency.dependents.push(this));
  }

  has(kind: Hook['kind']): boolean {
    return this.count(kind) > 0;
  }

  count(kind: Hook['kind']): number {
    let count = 0;
    for (let index = 0; index < this.hooks.length; index++) if (this.hooks[index]?.kind === kind) count++;
    return count;
  }

  hooksOf(kind: Hook['kind']): readonly Hook[] {
    // Most providers have one of a kind or none, and filter() would make room for seventeen.
    let found: readonly Hook[] = NONE;
    for (let index = 0; index < this.hooks.length; index++) {
      const hook = this.hooks[index] as Hook;
      if (hook.kind === kind) found = found === NONE ? [hook] : [...found, hook];
    }
    return found;
  }
}

export type Direction = (component: Component) => readonly Component[];

/** Dependencies first. */
export const UP: Direction = (component) => component.dependents;

/** Dependents first. */
export const DOWN: Direction = (component) => component.dependencies;
