import type { Events } from './events.js';
import type { Settings } from './settings.js';
import type { Status } from './status.js';

/** The parts of the core that nearly all code needs. */
export interface Basics {
  readonly settings: Settings;
  readonly status: Status;
  readonly events: Events;
}
