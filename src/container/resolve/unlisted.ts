import type { DependencyContainer } from 'tsyringe';
import { REQUEST, type Token } from '../../common/tokens.js';
import { classMarks } from '../../decorators/injection.js';
import type { Binding, ModuleNode, Overrides } from '../read/modules.js';
import type { Need } from '../read/needs.js';
import { isDelay, lifetimeOf, registrationsOf, type Registration } from '../tsyringe/internals.js';
import type { Visibility } from './visibility.js';

const NONE: readonly never[] = [];

interface Needs {
  readonly visibility: Visibility;
  readonly container: DependencyContainer | undefined;
  readonly overrides: Overrides | undefined;
}

/** The providers that no module lists: a test's, those of the user's tsyringe container, and `REQUEST`. */
export class Unlisted {
  /** Their home. What they ask for may be in any module. */
  readonly module: ModuleNode;
  readonly #needs: Needs;
  /** By the token, or by the registration. */
  readonly #bindings: Map<unknown, Binding | undefined> = new Map();

  constructor(needs: Needs) {
    const name = needs.container ? 'the container' : 'the app';
    this.module = {
      name,
      type: Object,
      global: false,
      imports: [],
      bindings: new Map(),
      exports: new Set(),
      reexports: [],
    };
    this.#needs = needs;
  }

  /** What meets a need that no module in sight does. `asker` is the provider that has the need. */
  find(token: Token, { all, optional }: Pick<Need, 'all' | 'optional'>, asker?: Binding): readonly Binding[] {
    const { visibility, overrides } = this.#needs;
    const override = overrides?.providers.get(token);
    const isListed = visibility.anywhere(token).length > 0;
    if (override) return isListed ? NONE : this.#once(token, () => this.#bind(token, override));
    const registered = this.registered(token);
    if (registered.length > 0) return all ? registered : registered.slice(-1);
    if (token === REQUEST) return this.#once(token, () => this.#bind(token, { scope: 'request' }));
    // What a module has and does not show is a mistake, which nothing is to cover up.
    if (isListed) return NONE;
    const mocked = optional ? NONE : this.#once(token, () => this.#mock(token));
    return mocked.length > 0 ? mocked : this.#unregistered(token, asker);
  }

  registered(token: Token): readonly Binding[] {
    const { overrides } = this.#needs;
    if (overrides?.providers.has(token)) return NONE;
    return registrationsOf(this.#needs.container, token).flatMap((registration) =>
      this.#once(registration, () => this.#bindRegistration(token, registration)),
    );
  }

  #once(key: unknown, make: () => Binding | undefined): readonly Binding[] {
    if (!this.#bindings.has(key)) this.#bindings.set(key, make());
    const binding = this.#bindings.get(key);
    return binding ? [binding] : NONE;
  }

  #bind(token: Token, recipe: object): Binding {
    return { token, provider: { provide: token, ...recipe }, multi: false, module: this.module, index: undefined };
  }

  #mock(token: Token): Binding | undefined {
    const useValue = this.#needs.overrides?.mocker?.(token);
    return useValue === undefined ? undefined : this.#bind(token, { useValue, hooks: false });
  }

  #bindRegistration(token: Token, registration: Registration): Binding {
    const { provider, instance } = registration;
    const lifetime = lifetimeOf(registration);
    if (instance !== undefined && lifetime === 'singleton')
      return { ...this.#bind(token, { useValue: instance, hooks: false }), tsyringe: { lifetime, registration } };
    return { ...this.#bind(token, recipeOf(provider)), tsyringe: { lifetime, registration } };
  }

  /** tsyringe makes any class, registered or not, for each consumer. That holds here between tsyringe's own classes. */
  #unregistered(token: Token, asker: Binding | undefined): readonly Binding[] {
    if (!this.#needs.container || typeof token !== 'function' || classMarks(token)?.injectable) return NONE;
    const isAskedByTsyringe = asker?.tsyringe !== undefined || isOfTsyringe(asker?.provider);
    if (!isAskedByTsyringe && !isOfTsyringe(token)) return NONE;
    const bind = (): Binding => ({ ...this.#bind(token, { useClass: token }), tsyringe: { lifetime: 'transient' } });
    return this.#once(token.prototype, bind);
  }
}

/** Whether it is a class that a decorator other than ours has had its parameter types emitted for, or extends one. */
function isOfTsyringe(type: unknown): boolean {
  return typeof type === 'function' && !classMarks(type)?.injectable && Reflect.hasMetadata('design:paramtypes', type);
}

function recipeOf(provider: Registration['provider']): object {
  const { useClass, useToken, useFactory, useValue } = provider;
  if (useToken !== undefined || isDelay(useClass)) return { useExisting: useToken ?? useClass };
  if (useClass !== undefined) return { useClass };
  // Its one parameter is the container, which is no token.
  return useFactory === undefined
    ? { useValue }
    : { useFactory: (...given: unknown[]) => (useFactory as Factory)(...given) };
}

type Factory = (...given: unknown[]) => unknown;
