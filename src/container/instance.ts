import { types } from 'node:util';
import { isThenable } from '../common/async.js';
import { TidewellError } from '../common/errors.js';
import { nameOf, type Token } from '../common/tokens.js';
import { Component } from '../lifecycle/graph/component.js';
import type { Definition } from './definition.js';
import { lazyProxy } from './lazy.js';
import type { Edge } from './link.js';
import type { Need } from './needs.js';

/** What an instance asks of the container that it belongs to. */
export interface Workshop {
  builtIn(token: Token | undefined): unknown;
  /** Has tsyringe run `make`. */
  build(make: () => unknown): unknown;
  /** Finds the hooks of what was made. */
  adopt(instance: Instance, definition: Definition): void;
}

const NONE: readonly never[] = [];

type Transformer = { transform(value: unknown, ...args: readonly unknown[]): unknown };

/** One instance of a provider, as a component of the app's graph. */
export class Instance extends Component {
  made: boolean = false;
  /** The instance at the end of each of its edges. */
  targets: readonly Instance[] = NONE;
  readonly #workshop: Workshop;
  #plan: { readonly definition: Definition; readonly edges: readonly Edge[] } | undefined;

  constructor(
    name: string,
    module: string,
    plan: { definition: Definition; edges: readonly Edge[] },
    workshop: Workshop,
  ) {
    super(name, module);
    this.#plan = plan;
    this.#workshop = workshop;
  }

  get value(): unknown {
    if (this.made) return this.instance;
    throw new TidewellError(
      'TIDEWELL_NOT_CONSTRUCTED',
      `${this.name} was used before it was constructed. Await app.init() or app.start() first. ` +
        'Use a forwardRef that closes a cycle in a hook or a method, not in a constructor.',
    );
  }

  override construct(): Promise<void> | undefined {
    if (!this.#plan) return undefined;
    const { definition, edges } = this.#plan;
    const { recipe, use, needs } = definition;
    const args = this.#argumentsFor(needs, edges);
    this.#plan = undefined;
    this.targets = NONE;

    const keep = (instance: unknown): undefined => {
      this.instance = instance;
      this.made = true;
      this.#workshop.adopt(this, definition);
    };
    if (recipe === 'useValue') return keep(use);
    if (recipe === 'useExisting') return keep(args[0]);
    const make = use as ((...values: unknown[]) => unknown) & (new (...values: unknown[]) => unknown);
    if (recipe === 'useClass') return keep(this.#workshop.build(() => new make(...args)));
    const product = this.#workshop.build(() => make(...args));
    return isPromise(product) ? Promise.resolve(product).then(keep) : keep(product);
  }

  #argumentsFor(needs: readonly Need[], edges: readonly Edge[]): unknown[] {
    const args = needs.map((need): unknown => (need.all ? [] : this.#workshop.builtIn(need.token)));
    edges.forEach(({ need, position, lazy, transformer }, index) => {
      if (position < 0) return;
      const target = this.targets[index] as Instance;
      const given = lazy ? lazyProxy(() => target.value) : target.instance;
      if (transformer)
        args[position] = (given as Transformer).transform(args[position], ...(need.transform?.args ?? NONE));
      else if (need.all) (args[position] as unknown[]).push(given);
      else args[position] = given;
    });
    return args;
  }
}

/** A mock that answers every property has a `then` that never calls back, and a Fastify instance has one too. */
function isPromise(value: unknown): value is PromiseLike<unknown> {
  return types.isPromise(value) || (!types.isProxy(value) && isThenable(value) && 'catch' in value);
}

export function instanceName(token: Token, definition: Definition, multi: boolean): string {
  return nameOf(multi && definition.recipe === 'useClass' ? definition.use : token);
}
