import type { EventEmitter } from 'node:events';

export type Emit = (event: string | symbol, ...args: unknown[]) => boolean;

/**
 * Puts a function in front of all of a server's listeners. A listener would not do: socket.io takes over those that it
 * finds, and merely listening for `upgrade` or `checkContinue` changes how Node answers.
 */
export function intercept(server: EventEmitter, wrap: (emit: Emit) => Emit): void {
  server.emit = wrap(server.emit.bind(server));
}

/** A request target without its query string, which may hold secrets. */
export function pathOf(url: string = ''): string {
  const query = url.indexOf('?');
  return query < 0 ? url : url.slice(0, query);
}
