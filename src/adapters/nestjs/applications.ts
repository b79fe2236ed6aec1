import { isContext, type NestApp } from './nest-app.js';

/** Nest's own `close`, unwrapped. */
export type CloseNest = (this: NestApp, signal?: string) => Promise<unknown>;

/** Everything that Nest has made on one container: applications, microservices and contexts. */
export class Applications {
  readonly #all: Set<NestApp> = new Set();
  readonly #closeNest: CloseNest;

  constructor(closeNest: CloseNest) {
    this.#closeNest = closeNest;
  }

  add(app: NestApp): void {
    this.#all.add(app);
  }

  get areOnlyContexts(): boolean {
    return [...this.#all].every(isContext);
  }

  /** Whether it is one of a hybrid app's microservices. */
  isConnected(app: NestApp): boolean {
    return [...this.#all].some((other) => other.getMicroservices?.().includes(app));
  }

  /** Nest's own listeners would run its hooks before the drain, and then kill the process. */
  unsubscribeFromSignals(): void {
    for (const app of this.#all) app.unsubscribeFromProcessSignals();
  }

  /** Disposes of all but the main one, and gives `around` the call that closes that, with Nest's hooks. */
  async close(signal: string | undefined, around: (closeMain: () => unknown) => Promise<unknown>): Promise<void> {
    const apps = [...this.#all].filter((app) => !this.isConnected(app));
    // A testing module shares its container with the applications that are made from it.
    const main = apps.find((app) => !isContext(app)) ?? apps[0];
    if (!main) return;
    // Nest would wait for an init that hangs, and NestJS 11 would skip every hook after one that failed.
    main.initializationPromise = undefined;
    for (const other of apps) if (other !== main) await other.dispose();
    await around(() => this.#closeNest.call(main, signal));
  }
}
