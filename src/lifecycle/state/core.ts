import type { Events } from './events.js';
import type { Settings } from './settings.js';
import type { Status } from './status.js';

/** What every part of an app is handed. Its `Needs` add what is special to it. */
export interface Core {
  readonly settings: Settings;
  readonly status: Status;
  readonly events: Events;
}
