import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { addressOf, pathOf } from '../common/addresses.js';
import { attempt, noop } from '../common/async/promises.js';
import type { Events } from '../lifecycle/index.js';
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

  /** Without a port it does nothing. A later call tries again, if the one before has failed. */
  async open({ port, host }: { port?: number; host?: string } = {}): Promise<void> {
    if (port === undefined) return;
    const listen = (): Promise<Server> => this.#listen(port, host);
    this.#opening = this.#opening?.catch(listen) ?? listen();
    await this.#opening;
  }

  async close(): Promise<void> {
    const server = await this.#opening?.catch(noop);
    if (!server) return;
    const closed = once(server.close(), 'close');
    server.closeAllConnections();
    await closed;
  }

  #answer(request: IncomingMessage, response: ServerResponse): void {
    const { extraRoutes } = this.#health.probes;
    const path = pathOf(request.url);
    const handler = ['GET', 'HEAD'].includes(request.method ?? '') && extraRoutes.get(path);
    if (!handler) return void response.writeHead(404).end();
    attempt(() => handler(request, response)).catch((error: unknown) => {
      this.#events.logError(`The route ${path}`, error);
      if (response.headersSent) response.destroy();
      else response.writeHead(500).end();
    });
  }

  async #listen(port: number, host: string | undefined): Promise<Server> {
    const server = createServer((request, response) => this.#answer(request, response));
    mountHealth(server, this.#health);
    // Neither it nor a checker's keep-alive connection may keep a finished job running.
    server.unref().on('connection', (socket: Socket) => socket.unref());
    await once(server.listen({ port, host }), 'listening');
    server.on('error', (error) => this.#events.logError('The probe server', error));
    this.#events.emit({ type: 'listening', address: addressOf(server), probes: true });
    return server;
  }
}
