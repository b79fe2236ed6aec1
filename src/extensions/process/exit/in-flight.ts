import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { ClientRequest } from 'node:http';
import { Socket } from 'node:net';
import { onAbort } from '../../../common/async/signals.js';
import { until } from '../../../common/async/waits.js';
import { LIMITS } from '../../../common/limits.js';
import { activeHandles } from './handles.js';

/** Node's names for a file operation, a lookup, a connect or a write that is under way, and for a step between two. */
const UNDER_WAY: RegExp = /Req|(Connect|Write|Send)Wrap$|^Immediate$/;

interface FetchMessage {
  readonly request: { readonly method: string; readonly upgrade?: unknown };
}

/** Tracks the unfinished I/O of the whole process, such as requests and writes. Timers and idle sockets do not count. */
export class InFlight {
  /** The requests of `fetch` and undici that have no answer yet. */
  readonly #fetches: Set<object> = new Set();
  /** When each request of `fetch`, undici or node:http was sent. */
  readonly #sentAt: WeakMap<object, number> = new WeakMap();
  readonly #began: number = performance.now();
  #stopBegan: number = -Infinity;
  readonly #subscriptions: [channel: string, listener: (message: unknown) => void][];

  constructor(draining: AbortSignal) {
    onAbort(draining, () => (this.#stopBegan = performance.now()));
    const sent = (message: unknown): void =>
      void this.#sentAt.set((message as FetchMessage).request, performance.now());
    const begin = (message: unknown): void => {
      const { request } = message as FetchMessage;
      sent(message);
      // undici publishes no event for the response to an upgrade or a CONNECT.
      if (!request.upgrade && request.method !== 'CONNECT') this.#fetches.add(request);
    };
    const end = (message: unknown): void => {
      this.#fetches.delete((message as FetchMessage).request);
    };
    this.#subscriptions = [
      ['http.client.request.start', sent],
      ['undici:request:create', begin],
      ['undici:request:headers', end],
      ['undici:request:error', end],
    ];
    for (const [channel, listener] of this.#subscriptions) subscribe(channel, listener);
  }

  /** Resolves once no I/O is in flight and no I/O event has occurred since the last poll, or at the deadline. */
  async flushed(deadline: number): Promise<void> {
    let eventsBefore: number | undefined;
    const isQuiet = (): boolean => {
      const events = ioEventCount();
      const hasMoved = events !== eventsBefore;
      eventsBefore = events;
      return !hasMoved && !this.#isUnderWay();
    };
    await until(isQuiet, deadline);
  }

  release(): void {
    for (const [channel, listener] of this.#subscriptions) unsubscribe(channel, listener);
  }

  #isUnderWay(): boolean {
    if (process.getActiveResourcesInfo().some((kind) => UNDER_WAY.test(kind))) return true;
    const sockets = activeHandles().filter(isOpenSocket);
    const unanswered = [...this.#fetches, ...sockets.flatMap(unansweredOn)];
    return (
      sockets.some(({ writableLength }) => writableLength > 0) || unanswered.some((request) => this.#isRecent(request))
    );
  }

  /** A request sent more than `outputInFlight` before the stop began is taken to be a long poll or lost, and is not awaited. */
  #isRecent(request: object): boolean {
    return (this.#sentAt.get(request) ?? this.#began) > this.#stopBegan - LIMITS.outputInFlight;
  }
}

/** Work that Node does not list, such as compression, shows only in the event loop's event count. That needs Node 20.18. */
function ioEventCount(): number {
  const { nodeTiming } = performance as { nodeTiming?: { uvMetricsInfo?: { events: number } } };
  return nodeTiming?.uvMetricsInfo?.events ?? 0;
}

function isOpenSocket(handle: unknown): handle is Socket {
  return handle instanceof Socket && !handle.destroyed;
}

function unansweredOn(socket: Socket): object[] {
  const { _httpMessage: message } = socket as { _httpMessage?: { res?: unknown } };
  return message && !message.res && message instanceof ClientRequest ? [message] : [];
}
