import { isIPv4, type Server, type Socket } from 'node:net';

export function addressOf(server: Server): string {
  const bound = server.address();
  if (typeof bound === 'string' || bound === null) return bound ?? 'a server';
  return `${bound.address.includes(':') ? `[${bound.address}]` : bound.address}:${bound.port}`;
}

/** A request target without its query string, which may hold secrets. */
export function pathOf(url: string = ''): string {
  const query = url.indexOf('?');
  return query < 0 ? url : url.slice(0, query);
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || host === '[::1]' || (isIPv4(host) && host.startsWith('127.'));
}

/** Returns the TCP socket under a TLS socket, or the socket itself. Node has no public API for this. */
export function tcpSocketOf(socket: Socket): Socket {
  return (socket as { _parent?: Socket | null })._parent ?? socket;
}
