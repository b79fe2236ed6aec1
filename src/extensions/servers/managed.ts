import type { Server, Socket } from 'node:net';

/** A global symbol, so that another app, or another copy of the package, sees the mark too. */
const MANAGED: unique symbol = Symbol.for('tidewell.managed');

export function markManaged(server: Server): void {
  Object.defineProperty(server, MANAGED, { value: true });
}

/** Whether any app of this process drains the server. */
export function isManaged(server: Server): boolean {
  return MANAGED in server;
}

export function isOfManagedServer(socket: Socket): boolean {
  const { server } = socket as { server?: Server | null };
  return !!server && isManaged(server);
}
