import { addTo } from '../../common/maps.js';
import { listOf } from '../../common/text.js';
import type { Events } from '../../lifecycle/index.js';

/** A request, connection or gRPC call that keeps a server's drain from finishing. */
export interface Holder {
  readonly kind: keyof typeof FIXES;
  readonly name: string;
}

function onClosing(call: string): string {
  return `servers.closing.addEventListener('abort', () => ${call})`;
}

const FIXES = {
  upgraded: `For ws or socket.io, add servers.manage(webSocketServer). For anything else: ${onClosing('socket.end()')}`,
  socket: `Close the socket when the listeners close: ${onClosing('socket.end()')}`,
  streaming: `Its reply is still being sent. If it is an endless stream, end it: ${onClosing('response.end()')}`,
  unanswered: `Its handler has not replied. Raise drainTimeout, or if it is a long poll: ${onClosing('response.end()')}`,
  writing: 'Its handler has not replied. Find what it waits for, such as a lock or a slow call, or raise drainTimeout',
  arriving:
    'Its client is slow or silent. To drop such clients sooner: createServer({ headersTimeout, connectionsCheckingInterval })',
  call: 'Its gRPC handler has not replied. Raise drainTimeout',
  deserted: 'Its client has left, and its handler has not ended the reply. Call response.end() on every path',
} satisfies Record<string, string>;

/** Classifies an in-flight request, to choose the advice for it. Only a GET may be a long poll. */
export function requestHolder(name: string, hasBegunReply: boolean): Holder {
  if (hasBegunReply) return { kind: 'streaming', name };
  return { kind: name.startsWith('GET ') ? 'unanswered' : 'writing', name };
}

/** Whether this is a stream or a raw connection, which may stay open until the app ends it. */
export function isStream({ kind }: Holder): boolean {
  return kind === 'streaming' || kind === 'upgraded' || kind === 'socket';
}

/** Warns once about each request or connection that delays the drain, and suggests a fix. */
export class Advice {
  readonly #events: Events;
  readonly #named: Set<string> = new Set();

  constructor(events: Events) {
    this.#events = events;
  }

  give(holders: readonly Holder[]): void {
    const unnamed = new Map<Holder['kind'], string[]>();
    for (const { kind, name } of holders) if (!this.#named.has(`${kind} ${name}`)) addTo(unnamed, kind, name);
    for (const [kind, names] of unnamed) {
      for (const name of names) this.#named.add(`${kind} ${name}`);
      this.#events.warn(`The drain is held by ${listOf(names)}. ${FIXES[kind]}`);
    }
  }
}
