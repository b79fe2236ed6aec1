import type { Undo } from '../../common/patch/patch.js';
import type { Core, Origin } from '../../lifecycle/index.js';
import type { OutgoingCall } from './call.js';
import { Connections } from './connections.js';
import { Requests } from './requests.js';

/**
 * Watches the outgoing calls of the whole process. All apps share one watcher, and the last app to leave removes the
 * patches.
 */
export class Watcher {
  static #shared: Watcher | undefined;
  readonly apps: Core[] = [];
  readonly #connections: Connections = new Connections(() => this.#currentOrigin());
  readonly requests: Requests = new Requests(() => this.#currentOrigin(), this.#connections);
  readonly #unwatchRequests: Undo = this.requests.watch();
  #unwatchSockets: Undo | undefined;

  static join(app: Core): Watcher {
    Watcher.#shared ??= new Watcher();
    Watcher.#shared.apps.push(app);
    return Watcher.#shared;
  }

  /** The calls that are under way, and each connection's last call. */
  get calls(): OutgoingCall[] {
    return [...this.requests.all, ...this.#connections.all.flatMap((connection) => connection.call() ?? [])];
  }

  /** Throws if this runtime's sockets cannot be watched. */
  watchSockets(): void {
    this.#unwatchSockets ??= this.#connections.watch();
  }

  leave(app: Core): void {
    this.apps.splice(this.apps.indexOf(app), 1);
    if (this.apps.length > 0) return;
    this.#unwatchRequests();
    this.#unwatchSockets?.();
    Watcher.#shared = undefined;
  }

  #currentOrigin(): Origin | undefined {
    for (const { origins } of this.apps) {
      const { current } = origins;
      if (current) return current;
    }
    return undefined;
  }
}
