import { Server, Socket } from 'node:net';
import { addressOf } from '../../common/addresses.js';
import type { Cut } from '../../common/events.js';
import { loadCluster } from '../../common/packages.js';
import type { Core, Events } from '../../lifecycle/index.js';
import { isManaged } from '../servers/managed.js';
import { activeHandles } from './exit/handles.js';
import { ownerCount } from './members.js';

/** The servers that have been warned about. Each gets one warning, however many apps there are. */
const named: WeakSet<Server> = new WeakSet();

/** Warns about servers that no app drains, and reports their connections that the exit is about to cut. */
export function watchStrayServers(
  { events, stopReport, extensions }: Core,
  counts: (server: Server) => boolean = () => true,
): void {
  const strays = (handles: readonly unknown[]): Server[] => handles.flatMap(strayOf).filter(counts);
  const warn = (): void => warnOf(strays(activeHandles()), events);
  const sockets = (): unknown[] => activeHandles().filter((handle) => handle instanceof Socket);
  events.on((event) => {
    if (event.type !== 'state') return;
    // The code that awaits bootstrap() may still open a server, or pass one to servers.manage().
    if (event.state === 'running') setImmediate(warn);
    if (event.state === 'draining') warn();
  });
  extensions.add({
    name: 'stray servers',
    afterStop: () => stopReport.noteCut(ownerCount() > 1 ? [] : strays(sockets()).map(connectionTo)),
  });
}

/** Whether a server that no app drains is listening. Always true in a cluster worker, whose servers may not show as handles. */
export function hasStrayServer(): boolean {
  const isWorker = process.send !== undefined && loadCluster().isWorker;
  return (
    isWorker ||
    activeHandles()
      .flatMap(strayOf)
      .some(({ listening }) => listening)
  );
}

/**
 * Returns the unmanaged server that `handle` is, or that accepted the socket `handle`. A cluster worker's servers can
 * be found only by their sockets.
 */
function strayOf(handle: unknown): Server[] {
  const server = handle instanceof Socket && !handle.destroyed ? (handle as { server?: unknown }).server : handle;
  return server instanceof Server && !isManaged(server) ? [server] : [];
}

function warnOf(strays: readonly Server[], events: Events): void {
  for (const server of strays) {
    if (!server.listening || named.has(server)) continue;
    named.add(server);
    events.warn(
      `Tidewell was not given the server on ${addressOf(server)}, so a stop will not wait for its requests. ` +
        'Open it with servers.listen(server, { port }), or pass it to servers.manage(server).',
    );
  }
}

function connectionTo(server: Server): Cut {
  return { kind: 'connection', name: `a connection to ${addressOf(server)}` };
}
