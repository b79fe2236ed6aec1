import type { Server } from 'node:net';
import type { Servers } from './servers.js';

interface Fastify {
  readonly server: Server;
  close(): PromiseLike<unknown>;
}

/** Drains Fastify's main server, then closes Fastify. Any sooner, and it would answer late requests with 503. */
export function manageFastify(servers: Servers, fastify: Fastify): void {
  servers.manage(fastify.server);
  servers.listeners.closeAfterDrain('fastify.close', () => fastify.close());
}

/** Fastify opens one more listener for each further address of `localhost`, and keeps them under a private symbol. */
export function extraServersOf(fastify: object): Server[] {
  const key = Object.getOwnPropertySymbols(fastify).find(({ description }) => description === 'fastify.serverBindings');
  return (key && (fastify as Record<symbol, Server[] | undefined>)[key]) ?? [];
}
