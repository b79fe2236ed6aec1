import type { DependencyContainer } from 'tsyringe';
import { REQUEST, type Token } from '../../common/tokens.js';
import { bindingOf, emptyModule, type Binding, type ModuleNode, type Overrides } from '../read/modules.js';
import type { Need } from '../read/needs.js';
import { bindRegistration, bindUnregistered, isMadeUnregistered } from '../tsyringe/bindings.js';
import { registrationsOf } from '../tsyringe/internals.js';
import type { Visibility } from './visibility.js';

interface Needs {
  readonly visibility: Visibility;
  readonly container: DependencyContainer | undefined;
  readonly overrides: Overrides | undefined;
}

/** The providers that no module lists: test overrides and mocks, tsyringe registrations, and `REQUEST`. */
export class Unlisted {
  /** The pseudo-module that these providers belong to. They can inject from any module. */
  readonly module: ModuleNode;
  readonly #needs: Needs;
  /** A cache of bindings, keyed by token, by tsyringe registration, or by the prototype of an unregistered class. */
  readonly #bindings: Map<unknown, Binding | undefined> = new Map();

  constructor(needs: Needs) {
    this.module = emptyModule(needs.container ? 'the container' : 'the app', Object, false);
    this.#needs = needs;
  }

  /** Finds the providers of a token that no visible module provides. `asker` is the provider that injects the token. */
  find(token: Token, { all, optional }: Pick<Need, 'all' | 'optional'>, asker?: Binding): readonly Binding[] {
    const { visibility, overrides, container } = this.#needs;
    const override = overrides?.providers.get(token);
    const isListed = visibility.anywhere(token).length > 0;
    if (override) return isListed ? [] : this.#once(token, () => this.#bind(token, override));
    const registered = this.registered(token);
    if (registered.length > 0) return all ? registered : registered.slice(-1);
    if (token === REQUEST) return this.#once(token, () => this.#bind(token, { scope: 'request' }));
    // A module provides the token, but the asker cannot see it. Do not hide that mistake behind a mock or a new
    // instance.
    if (isListed) return [];
    const mocked = optional ? [] : this.#once(token, () => this.#mock(token));
    if (mocked.length > 0 || !container || !isMadeUnregistered(token, asker)) return mocked;
    return this.#once(token.prototype, () => bindUnregistered(token, this.module));
  }

  registered(token: Token): readonly Binding[] {
    const { overrides } = this.#needs;
    if (overrides?.providers.has(token)) return [];
    return registrationsOf(this.#needs.container, token).flatMap((registration) =>
      this.#once(registration, () => bindRegistration(token, registration, this.module)),
    );
  }

  #once(key: unknown, make: () => Binding | undefined): readonly Binding[] {
    if (!this.#bindings.has(key)) this.#bindings.set(key, make());
    const binding = this.#bindings.get(key);
    return binding ? [binding] : [];
  }

  #bind(token: Token, recipe: object): Binding {
    return bindingOf(token, recipe, this.module);
  }

  #mock(token: Token): Binding | undefined {
    const useValue = this.#needs.overrides?.mocker?.(token);
    return useValue === undefined ? undefined : this.#bind(token, { useValue, hooks: false });
  }
}
