import { Watchers } from '../../../common/async/watchers.js';
import type { Transitions } from '../../../common/transitions.js';

export type DriverState =
  'constructing' | 'created' | 'transports-only' | 'initialising' | 'binding' | 'running' | 'closing' | 'closed';

type DriverEvent = 'made' | 'transport' | 'init' | 'initEnds' | 'bind' | 'listens' | 'stop' | 'end';

/** An event that is not listed for a state leaves the state unchanged. */
const DRIVER_TRANSITIONS: Transitions<DriverState, DriverEvent> = {
  /** Within `NestFactory.create`. */
  constructing: { made: 'created', stop: 'closing' },
  created: { init: 'initialising', transport: 'transports-only', stop: 'closing' },
  /** A hybrid app has started its transports, and may never be initialised. */
  'transports-only': { init: 'initialising', stop: 'closing' },
  initialising: { initEnds: 'running', bind: 'binding', stop: 'closing' },
  /** A `listen()` that fails may be tried again. */
  binding: { listens: 'running', stop: 'closing' },
  running: { stop: 'closing' },
  closing: { end: 'closed' },
  /** Calls go straight to Nest, as if Tidewell were not there. */
  closed: {},
};

/** Tracks how far the app has got through Nest's `create`, `init`, `listen` and `close`. */
export class Progress {
  state: DriverState = 'constructing';
  readonly #seen: Set<DriverState> = new Set();
  readonly #watchers: Watchers = new Watchers();

  move(event: DriverEvent): void {
    this.state = DRIVER_TRANSITIONS[this.state][event] ?? this.state;
    this.#seen.add(this.state);
    this.#watchers.notify();
  }

  hasReached(state: DriverState): boolean {
    return this.#seen.has(state);
  }

  /** Resolves as soon as the current state is not `state`. */
  leaves(state: DriverState): Promise<unknown> {
    return this.#watchers.until(() => this.state !== state || undefined);
  }
}
