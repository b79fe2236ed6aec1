import { addTo } from '../../common/maps.js';
import { listOf, plural } from '../../common/text.js';
import type { Events } from '../state/events.js';

/** What a stop can let go of without failing, and the warning for it. The closing line names them all. */
const WARNINGS = {
  stream: (names, count) =>
    `Ended ${plural(count, 'stream')} early, as ${names} was still sending. To give streams longer, raise ` +
    'streams.limit, or streams.idle for one that has been open for longer than the drain lasts.',
  unanswered: (names) =>
    `Clients were sent away before the end of ${names}, whose replies did not reach them. ` +
    'End subscriptions when servers.closing aborts, or raise streams.limit.',
  unread: (names) =>
    `What was still to be sent to ${names} is lost, as it stopped reading. To wait longer, raise streams.idle.`,
  refused: (_, count, names) =>
    `${listOf(new Set(names))} was refused ${plural(count, 'time')}, as its sender kept sending through the drain. To serve it longer, raise streams.limit.`,
  straggler: (names) =>
    `${names} began after its intake had closed, and was running as the providers stopped. End its source in the intake's close(), or in an @OnDrain hook.`,
  neverBegun: (names) => `${names} was waiting for its intake to open, and was never begun. Its caller has been told.`,
  clientLeft: undefined,
} satisfies Record<string, ((listed: string, count: number, names: string[]) => string) | undefined>;

type LossKind = keyof typeof WARNINGS;

/** Collects what is lost, so that alike warnings are one line with a count. */
export class Losses {
  /** The name of each piece. */
  readonly all: string[] = [];
  readonly #events: Events;
  readonly #untold: Map<LossKind, string[]> = new Map();

  constructor(events: Events) {
    this.#events = events;
  }

  add(kind: LossKind, name: string): void {
    this.all.push(name);
    addTo(this.#untold, kind, name);
  }

  /** Warns of what has been added since the last call. */
  tell(): void {
    for (const [kind, names] of this.#untold) {
      const warning = WARNINGS[kind]?.(listOf(names), names.length, names);
      if (warning) this.#events.warn(warning);
    }
    this.#untold.clear();
  }
}
