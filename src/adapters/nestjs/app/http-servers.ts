import type { Server } from 'node:net';
import type { Runtime } from '../../../app/runtime.js';
import { attempt } from '../../../common/async/promises.js';
import type { Undo } from '../../../common/patch/patch.js';
import { extraServersOf, runPreCloseAtDrain } from '../../../extensions/servers/fastify.js';
import { followAwaitedHandler, noteSoleHandler } from '../../../extensions/servers/http/handlers.js';
import type { Integrations } from '../connect/integrations.js';
import {
  aroundHandlers,
  aroundStep,
  forcesConnectionsClosed,
  type HttpAdapter,
  type NestApp,
  type RouteHandler,
} from '../internals.js';
import { HealthRoutes } from './routes.js';
import { Upgrades } from './upgrades.js';

interface Needs extends Pick<
  Runtime,
  'settings' | 'status' | 'streams' | 'losses' | 'health' | 'options' | 'listeners'
> {
  readonly integrations: Integrations;
}

/** The packages that reply over WebSockets. */
const OVER_SOCKETS: readonly string[] = ['@nestjs/websockets', '@nestjs/graphql'];

/** Drains a Nest app's HTTP servers, mounts their health routes, and tracks their route handlers. */
export class HttpServers {
  readonly #needs: Needs;
  readonly #upgrades: Upgrades;
  readonly #routes: Map<HttpAdapter, HealthRoutes> = new Map();
  readonly #served: Set<Server> = new Set();
  readonly #undo: Undo[] = [];

  constructor(needs: Needs) {
    this.#needs = needs;
    this.#upgrades = new Upgrades({ ...needs, overSockets: needs.integrations.intakes.overSockets });
  }

  /** Called before Nest initialises an application. */
  prepare(app: NestApp): void {
    const http = app.getHttpAdapter?.();
    if (!http || this.#routes.has(http)) return;
    const routes = new HealthRoutes(this.#needs, http);
    this.#routes.set(http, routes);
    const { options, streams } = this.#needs;
    if (forcesConnectionsClosed(app) && !options.streams) streams.endsEventStreamsAtOnce = true;
    this.#serve(http.getHttpServer(), routes);
    aroundHandlers(app, watchHandler);
    aroundStep(app, 'bootstrap', (proceed) => attempt(proceed).then(() => routes.addToFastify()));
    if (http.getType() === 'fastify') this.#runPreCloseAtDrain(http.getInstance());
  }

  /** Called after an application has begun to listen. */
  listening(app: NestApp): void {
    const http = app.getHttpAdapter?.();
    const routes = http && this.#routes.get(http);
    const { status } = this.#needs;
    if (!routes || status.closing.aborted) return;
    for (const server of extraServersOf(http.getInstance())) this.#serve(server, routes);
  }

  /** Whether the server passes its requests to one of the applications, as `https.createServer(expressApp)` does. */
  answersOn(server: Server): boolean {
    const listeners: unknown[] = server.listeners('request');
    return [...this.#routes.keys()].some((http) => listeners.includes(http.getInstance()));
  }

  /** Removes Tidewell's patches from the servers, after the shutdown. */
  letGo(): void {
    for (const undo of this.#undo.splice(0)) undo();
    this.#needs.listeners.letGo();
  }

  #serve(server: Server, routes: HealthRoutes): void {
    if (this.#served.has(server)) return;
    this.#served.add(server);
    this.#undo.push(routes.mount(server));
    this.#needs.listeners.manage(server);
    this.#undo.push(this.#upgrades.watch(server));
  }

  /**
   * Runs Fastify's `preClose` hooks in the drain, after the upgraded sockets have closed. Run any earlier, such a hook
   * could close the socket of a gateway or subscription in the middle of an operation.
   */
  #runPreCloseAtDrain(fastify: object): void {
    const { listeners, integrations } = this.#needs;
    const first = (): unknown =>
      OVER_SOCKETS.some((name) => integrations.names.includes(name)) && this.#upgrades.ended();
    void runPreCloseAtDrain(listeners, fastify, first);
  }
}

/**
 * Tracks a route handler. Only a handler with access to the response can keep running after replying, for example with
 * a 202, so other handlers get cheaper tracking.
 */
function watchHandler(handler: RouteHandler, canReply: boolean): RouteHandler {
  return (request, reply, next) => {
    const handled = handler(request, reply, next);
    const response = reply.raw ?? reply;
    if (canReply) followAwaitedHandler(handled, response);
    else noteSoleHandler(handled, response);
    return handled;
  };
}
