import type { Server } from 'node:net';
import type { FastifyInstance } from 'fastify';
import type { Runtime } from '../../../app/runtime.js';
import { pathOf } from '../../../common/addresses.js';
import { patch, type Undo } from '../../../common/patch/patch.js';
import { answerProbes } from '../../../health/mount.js';
import type { Question } from '../../../health/paths.js';
import { addHealthRoute, addsRoute } from '../../fastify/route.js';
import type { HttpAdapter } from '../internals.js';

interface Match {
  readonly path: string;
  readonly params: object;
}

/** An entry of an Express router. `match` returns the match. Older versions return true and store it on the layer. */
interface Layer extends Match {
  readonly route?: { path: unknown; methods: Record<string, boolean> };
  readonly handle: { stack?: Layer[] };
  match(path: string): Match | boolean;
}

/**
 * The health routes of a Nest application. They run before all middleware, but if the app has its own route at a
 * default health path, the app's route wins.
 */
export class HealthRoutes {
  readonly #runtime: Pick<Runtime, 'health' | 'options'>;
  readonly #http: HttpAdapter;
  /** Caches, by path, whether the app has its own route there. */
  readonly #isOwn: Map<string, boolean> = new Map();

  constructor(runtime: Pick<Runtime, 'health' | 'options'>, http: HttpAdapter) {
    this.#runtime = runtime;
    this.#http = http;
    for (const method of ['get', 'all']) {
      patch(http, method, (proceed, [path]) => {
        if (typeof path === 'string' && runtime.health.probes.routes.has(path)) this.#isOwn.set(path, true);
        return proceed();
      });
    }
  }

  mount(server: Server): Undo {
    return answerProbes(server, this.#runtime.health, (question, { url }) =>
      this.#yields(question, pathOf(url).replace(/\/$/, '')),
    );
  }

  /**
   * Registers the health routes with Fastify, after the app's own routes. Fastify's `inject()` bypasses the HTTP
   * server, so it needs real routes.
   */
  addToFastify(): void {
    const { health } = this.#runtime;
    if (this.#http.getType() !== 'fastify') return;
    (this.#http.getInstance() as FastifyInstance).register((fastify, _, done) => {
      for (const [url, question] of health.probes.routes) {
        const isOurs = !this.#isOwn.get(url) && addsRoute(() => addHealthRoute(fastify, health, url, question));
        this.#isOwn.set(url, !isOurs && (this.#isOwn.get(url) ?? fastify.hasRoute({ method: 'GET', url })));
      }
      done();
    });
  }

  #yields(question: Question, path: string): boolean {
    if (this.#runtime.options.health?.paths?.[question]) return false;
    const express = this.#http.getInstance();
    // In Express 4, reading `router` throws.
    const router = Reflect.get(express, 'lazyrouter' in express ? '_router' : 'router') as
      { stack?: Layer[] } | undefined;
    const isOwn = this.#isOwn.get(path) ?? hasExpressRoute(router?.stack ?? [], path);
    this.#isOwn.set(path, isOwn);
    return isOwn;
  }
}

/** Whether something is mounted at exactly this path. A pattern that happens to match it does not count. */
function hasExpressRoute(stack: readonly Layer[], path: string): boolean {
  return stack.some((layer) => {
    const found = layer.match(path);
    const match = found === true ? layer : found;
    if (!match || Object.keys(match.params).length > 0) return false;
    const { route, handle } = layer;
    if (route) return !(route.path instanceof RegExp) && (route.methods.get ?? route.methods._all ?? false);
    const rest = path.slice(match.path.length);
    return handle.stack ? hasExpressRoute(handle.stack, rest || '/') : match.path !== '' && rest === '';
  });
}
