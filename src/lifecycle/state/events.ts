import { isThenable, noop } from '../../common/async/promises.js';
import type { LifecycleEvent } from '../../common/events.js';

export type Listener = (event: LifecycleEvent) => unknown;

/** Delivers events to every listener in the order in which they happened, whatever a listener throws or causes. */
export class Events {
  readonly #listeners: Set<{ listener: Listener }> = new Set();
  readonly #usersListeners: Set<object> = new Set();
  readonly #queue: LifecycleEvent[] = [];

  /** Whether anything listens. Code that runs for every request checks this before it builds an event. */
  get heard(): boolean {
    return this.#listeners.size > 0;
  }

  /** Whether a user's listener is attached. Tidewell's own listeners ignore `work:end`, `provider` and `hook:begin`. */
  get heardByUser(): boolean {
    return this.#usersListeners.size > 0;
  }

  on(listener: Listener, { isUsers = false }: { isUsers?: boolean } = {}): () => void {
    const entry = { listener };
    this.#listeners.add(entry);
    if (isUsers) this.#usersListeners.add(entry);
    return () => {
      this.#listeners.delete(entry);
      this.#usersListeners.delete(entry);
    };
  }

  emit(event: LifecycleEvent): void {
    if (!this.heard) return;
    this.#queue.push(event);
    const causedByListener = this.#queue.length > 1;
    if (causedByListener) return;
    for (const next of this.#queue) {
      for (const { listener } of [...this.#listeners]) this.#deliver(listener, next);
    }
    this.#queue.length = 0;
  }

  warn(message: string): void {
    this.emit({ type: 'warning', message });
  }

  /** Logs an error that does not stop the app. */
  logError(source: string, error: unknown): void {
    this.emit({ type: 'error', source, error, fatal: false });
  }

  #deliver(listener: Listener, event: LifecycleEvent): void {
    // Logging a listener's failure on an error event would call that listener again, without end.
    const complain =
      event.type === 'error' ? noop : (error: unknown): void => this.logError('An event listener', error);
    try {
      const result = listener(event);
      if (isThenable(result)) result.then(noop, complain);
    } catch (error) {
      complain(error);
    }
  }
}
