/** What can hold a server's drain. */
export interface Holder {
  readonly kind: keyof typeof FIXES;
  readonly name: string;
}

function onClosing(call: string): string {
  return `servers.closing.addEventListener('abort', () => ${call})`;
}

const FIXES = {
  upgraded: `For ws or socket.io, add servers.manage(webSocketServer). For anything else: ${onClosing('socket.end()')}`,
  socket: `End it: ${onClosing('socket.end()')}`,
  streaming: `Its reply is still being sent. If that has no end of its own: ${onClosing('response.end()')}`,
  unanswered: `Its handler has not replied. Raise drainTimeout, or if it is a long poll: ${onClosing('response.end()')}`,
  arriving:
    'Its client is slow or silent. To drop such clients sooner: createServer({ headersTimeout, connectionsCheckingInterval })',
  deserted: 'Its client has left, and its handler has not ended the reply. Call response.end() on every path',
} satisfies Record<string, string>;

export function adviceFor(kind: Holder['kind'], names: string): string {
  return `The drain is held by ${names}. ${FIXES[kind]}`;
}
