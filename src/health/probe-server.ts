import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import type { Health } from './health.js';
import { mountHealth } from './mount.js';

/** The server behind `health.port`. It is up from before the first constructor to after the last hook. */
export class ProbeServer {
  readonly #server: Server;
  #opening: Promise<unknown> | undefined;

  constructor(health: Health) {
    this.#server = mountHealth(
      createServer((_, response) => response.writeHead(404).end()),
      health,
    );
    // Neither it nor a checker's keep-alive connection may keep a finished job running.
    this.#server.unref().on('connection', (socket: Socket) => socket.unref());
  }

  async open(port: number, host: string | undefined, onError: (error: Error) => void): Promise<AddressInfo> {
    this.#opening = once(this.#server.listen({ port, host }), 'listening');
    await this.#opening;
    this.#server.on('error', onError);
    return this.#server.address() as AddressInfo;
  }

  async close(): Promise<void> {
    await this.#opening;
    const closed = once(this.#server.close(), 'close');
    this.#server.closeAllConnections();
    await closed;
  }
}
