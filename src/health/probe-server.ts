import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { addressOf, pathOf } from '../common/addresses.js';
import { attempt, noop } from '../common/async/promises.js';
import type { Events } from '../lifecycle/index.js';
import type { Health } from './health.js';
import { mountHealth } from './mount.js';

/**
 * The HTTP server of the option `health.port`. It listens from before the first constructor until after the last hook.
 */
export class ProbeServer {
  readonly #health: Health;
  readonly #events: Events;
  #opening: Promise<Server> | undefined;

  constructor(health: Health, events: Events) {
    this.#health = health;
    this.#events = events;
  }

  /** Starts listening, or does nothing if there is no port. If an earlier call failed, this call tries again. */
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
    // Neither this server nor a health checker's keep-alive connection may keep a finished process alive.
    server.unref().on('connection', (socket: Socket) => socket.unref());
    await once(server.listen({ port, host }), 'listening');
    server.on('error', (error) => this.#events.logError('The probe server', error));
    this.#events.emit({ type: 'listening', address: addressOf(server), probes: true });
    return server;
  }
}
