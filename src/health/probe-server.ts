import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { Socket } from 'node:net';
import { addressOf } from '../common/addresses.js';
import type { Events } from '../lifecycle/state/events.js';
import type { Health } from './health.js';
import { mountHealth } from './mount.js';

/** The server behind `health.port`. It is up from before the first constructor to after the last hook. */
export class ProbeServer {
  readonly #health: Health;
  readonly #events: Events;
  #opening: Promise<Server> | undefined;

  constructor(health: Health, events: Events) {
    this.#health = health;
    this.#events = events;
  }

  /** Without a port it does nothing. */
  async open({ port, host }: { port?: number; host?: string } = {}): Promise<void> {
    if (port === undefined) return;
    const server = createServer((_, response) => response.writeHead(404).end());
    mountHealth(server, this.#health);
    // Neither it nor a checker's keep-alive connection may keep a finished job running.
    server.unref().on('connection', (socket: Socket) => socket.unref());
    this.#opening = once(server.listen({ port, host }), 'listening').then(() => server);
    await this.#opening;
    server.on('error', (error) => this.#events.logError('The probe server', error));
    this.#events.emit({ type: 'listening', address: addressOf(server), probes: true });
  }

  async close(): Promise<void> {
    const server = await this.#opening;
    if (!server) return;
    const closed = once(server.close(), 'close');
    server.closeAllConnections();
    await closed;
  }
}
