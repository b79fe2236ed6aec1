import type { AddressInfo, Server } from 'node:net';

export function formatAddress(address: AddressInfo | string | null): string {
  if (typeof address === 'string' || address === null) return address ?? 'a server';
  return `${address.address.includes(':') ? `[${address.address}]` : address.address}:${address.port}`;
}

export function addressOf(server: Server): string {
  return formatAddress(server.address());
}
