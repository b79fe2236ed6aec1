import { isContext, transportOf, type NestApp } from '../internals.js';

/** Everything that Nest has made on one container: applications, microservices and contexts. */
export class Applications {
  readonly #byIdentity: Map<object, NestApp> = new Map();

  get all(): NestApp[] {
    return [...this.#byIdentity.values()];
  }

  /** The one that Nest's hooks are run through. A testing module shares its container with the applications made from it. */
  get main(): NestApp | undefined {
    const { standalone } = this;
    return standalone.find((app) => !isContext(app)) ?? standalone[0];
  }

  /** All but a hybrid app's microservices. */
  get standalone(): NestApp[] {
    return this.all.filter((app) => !this.isConnected(app));
  }

  /** Gives the app as it was first seen, as Nest also hands out proxies of it. */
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
