import type { DependencyContainer } from 'tsyringe';
import { TidewellError } from '../../common/errors.js';
import { addTo } from '../../common/maps.js';
import type { Token } from '../../common/tokens.js';
import type { Linked } from '../resolve/link.js';
import type { Sources, Wiring } from '../resolve/wiring.js';
import { lifetimeOf, registrationsOf, type Registration } from '../tsyringe/internals.js';
import type { Instance } from './instance.js';
import type { Shared } from './instantiate.js';

/**
 * A provider with one instance in the app. For a request-scoped provider, `instance` is the stand-in with its proxy.
 */
export interface ListedProvider {
  readonly instance: Instance;
  readonly scoped?: Linked;
}

const NO_SINGLE_INSTANCE = {
  none: 'no module of this app provides it. Add it to the providers of a module',
  unneeded:
    'the container has it, but nothing in the app needs it. Inject it somewhere, or use app.container.resolve()',
  only: 'only() has left it out. Add it to the tokens of only()',
  script: 'a script builds only what it injects. Add it to the inject list of runScript()',
  transient: 'it is transient, so each consumer has its own. Get the consumer instead',
  multi: 'it has multi providers. Inject them with @InjectAll()',
} as const;

/**
 * Finds the app's instances by token. To save memory, it keeps only the linked providers that scopes may need later.
 */
export class Catalogue {
  readonly #shared: Shared;
  readonly #given: DependencyContainer | undefined;
  readonly #singles: Map<Token, Instance | 'transient'> = new Map();
  readonly #multis: Map<Token, Instance[]> = new Map();
  readonly #scoped: Map<Instance, Linked> = new Map();
  readonly #registered: Map<Registration, Linked> = new Map();
  readonly #leftOut: ReadonlySet<Token> | undefined;
  readonly #leftOutBy: 'script' | 'only';

  constructor(wiring: Wiring | undefined, shared: Shared, { container, script }: Sources) {
    this.#shared = shared;
    this.#given = container;
    this.#leftOut = wiring?.leftOut;
    this.#leftOutBy = script ? 'script' : 'only';
    for (const node of wiring?.nodes ?? []) {
      const { token, multi, tsyringe } = node.binding;
      const instance = shared[node.index];
      if (instance && node.lifetime === 'request') this.#scoped.set(instance, node);
      if (tsyringe?.registration) this.#registered.set(tsyringe.registration, node);
      else if (multi && instance) addTo(this.#multis, token, instance);
      else if (!this.#singles.has(token) || wiring?.preferred(token) === node)
        this.#singles.set(token, instance ?? 'transient');
    }
  }

  /** The placeholder instances that represent request-scoped providers in the app's graph. */
  get standIns(): Instance[] {
    return [...this.#scoped.keys()];
  }

  /** The app's instance of a provider, if it has one. */
  sharedOf({ index }: Linked): Instance | undefined {
    return this.#shared[index];
  }

  /** Returns the providers that modules list for a token, except transient ones. */
  listed(token: Token): readonly ListedProvider[] {
    const single = this.#singles.get(token);
    if (single && single !== 'transient') return [this.#entryOf(single)];
    return this.#multis.get(token)?.map((instance) => this.#entryOf(instance)) ?? [];
  }

  /** Returns the provider for a tsyringe registration, or undefined if nothing in the app depends on it. */
  nodeOf(registration: Registration): Linked | undefined {
    return this.#registered.get(registration);
  }

  registered(registration: Registration): ListedProvider | undefined {
    const node = this.nodeOf(registration);
    const instance = node && this.sharedOf(node);
    return instance && this.#entryOf(instance);
  }

  /** Returns the single provider of a token. Otherwise throws an error whose message begins with `complaint`. */
  single(token: Token, complaint: string): ListedProvider {
    const single = this.#singles.get(token);
    if (single && single !== 'transient') return this.#entryOf(single);
    const registration = registrationsOf(this.#given, token).at(-1);
    const isListed = single !== undefined || this.#multis.has(token);
    const entry = registration && !isListed ? this.registered(registration) : undefined;
    if (entry) return entry;
    const whyMissing = this.#leftOut?.has(token) ? this.#leftOutBy : whyNot(registration);
    const why = this.#multis.has(token) ? 'multi' : (single ?? whyMissing);
    throw new TidewellError('TIDEWELL_MISSING_PROVIDER', `${complaint}: ${NO_SINGLE_INSTANCE[why]}.`);
  }

  #entryOf(instance: Instance): ListedProvider {
    return { instance, scoped: this.#scoped.get(instance) };
  }
}

function whyNot(registration: Registration | undefined): keyof typeof NO_SINGLE_INSTANCE {
  if (!registration) return 'none';
  return ['transient', 'resolution'].includes(lifetimeOf(registration)) ? 'transient' : 'unneeded';
}
