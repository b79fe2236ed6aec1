import { Server as HttpServer } from 'node:http';
import { Server } from 'node:net';
import { hasMethods } from '../../common/options/checks.js';
import { patch } from '../../common/patch/patch.js';

/** On Bun, a node:http server is not an instance of net.Server. */
export function isServer(value: unknown): value is Server {
  return value instanceof Server || value instanceof HttpServer;
}

/** Stops accepting connections. An HTTP server's own `close` would also drop idle connections, even with unflushed bytes. */
export function closeListener(server: Server): void {
  if (!isOfBun(server)) return void Server.prototype.close.call(server);
  const inner = Object.getOwnPropertySymbols(server).map((key): unknown => Reflect.get(server, key));
  const native = inner.find((value) => hasMethods(value, ['stop', 'closeIdleConnections']));
  if (native) patch(native, 'closeIdleConnections', () => undefined);
  server.close();
}

function isOfBun(server: Server): boolean {
  return 'bun' in process.versions && 'closeIdleConnections' in server && !('updateSettings' in server);
}
