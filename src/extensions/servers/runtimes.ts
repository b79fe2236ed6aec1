import { Server as HttpServer } from 'node:http';
import { Server } from 'node:net';
import { hasMethods } from '../../common/options/checks.js';
import { patch } from '../../common/patch/patch.js';

/** On Bun, a server of node:http is no net.Server. */
export function isServer(value: unknown): value is Server {
  return value instanceof Server || value instanceof HttpServer;
}

/** Takes no more connections. An HTTP server's own `close` would also drop idle ones, and those with bytes to flush. */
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
