import { isContext, transportOf, type NestApp } from '../internals.js';

/** The applications, microservices and standalone contexts that share one Nest container. */
export class Applications {
  readonly #byIdentity: Map<object, NestApp> = new Map();

  get all(): NestApp[] {
    return [...this.#byIdentity.values()];
  }

  /**
   * The app through which Nest's hooks are run. An application is preferred to a context, because a testing module
   * shares its container with the applications created from it.
   */
  get main(): NestApp | undefined {
    const { standalone } = this;
    return standalone.find((app) => !isContext(app)) ?? standalone[0];
  }

  /** All the apps except the microservices connected to a hybrid app. */
  get standalone(): NestApp[] {
    return this.all.filter((app) => !this.isConnected(app));
  }

  /**
   * Registers an app, and returns the object first seen for it, because Nest also hands out proxies of the same app.
   */
  add(app: NestApp): NestApp {
    const identity = app.getHttpAdapter?.() ?? transportOf(app) ?? app;
    const first = this.#byIdentity.get(identity) ?? app;
    this.#byIdentity.set(identity, first);
    return first;
  }

  isConnected(app: NestApp): boolean {
    return this.all.some((other) => other.getMicroservices?.().includes(app));
  }
}
