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

/** A TLS socket has no public link to the socket that it wraps. */
export function tcpSocketOf(socket: Socket): Socket {
  return (socket as { _parent?: Socket | null })._parent ?? socket;
}
