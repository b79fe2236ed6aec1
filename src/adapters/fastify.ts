import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type {
  FastifyBaseLogger,
  FastifyInstance,
  FastifyListenOptions,
  FastifyPluginCallback,
  FastifyRequest,
  FastifyTypeProvider,
  FastifyTypeProviderDefault,
  RawReplyDefaultExpression,
  RawRequestDefaultExpression,
  RawServerBase,
} from 'fastify';
import { location, port, readOptions } from '../common/options/checks.js';
import { checkVersion } from '../common/versions.js';
import type { Scopes } from '../extensions/scopes/scopes.js';
import { extraServersOf, runPreCloseAtDrain } from '../extensions/servers/fastify.js';
import type { Servers } from '../extensions/servers/servers.js';
import type { SocketClients } from '../extensions/servers/websockets/socket-clients.js';
import { isSocketServer } from '../extensions/servers/websockets/socket-servers.js';
import type { Health } from '../health/health.js';
import { addHealthRoute } from './fastify/route.js';
import { keepScopeInFastify } from './request-scope/fastify-steps.js';
import { scopeOpener, type RequestScopeOptions } from './request-scope/open.js';

type Plugin = FastifyPluginCallback<Record<never, never>, RawServerBase>;

/**
 * A plugin that answers the health routes.
 *
 * @example await fastify.register(healthRoutes(health));
 */
export function healthRoutes(health: Health): FastifyPluginCallback<Record<never, never>, RawServerBase> {
  health.probes.isServed = true;
  return (fastify, _, done) => {
    for (const [url, question] of health.probes.routes) addHealthRoute(fastify, health, url, question);
    done();
  };
}

/**
 * A plugin that opens a scope for each request of the whole app, in which `REQUEST` injects the request. The scope ends
 * with the reply. If the status is 500 or above, the scope's hooks receive an `error`.
 *
 * @example await fastify.register(requestScope(scopes));
 */
export function requestScope(scopes: Scopes, options?: RequestScopeOptions<FastifyRequest>): Plugin {
  const open = scopeOpener(scopes, options);
  const plugin: Plugin = (fastify, _, done) => {
    const keepScope = keepScopeInFastify();
    fastify.addHook('onRequest', (request, reply, next) => {
      keepScope(request, reply);
      open(request as FastifyRequest, request.raw as IncomingMessage, reply.raw as ServerResponse, next);
    });
    done();
  };
  // Without this, Fastify would apply the hook only to routes that are registered inside the plugin.
  return Object.assign(plugin, { [Symbol.for('skip-override')]: true });
}

/**
 * Starts Fastify listening, and resolves to the address. At shutdown, Fastify's `preClose` hooks run as the server
 * stops listening. Its `onClose` hooks run after the drain, before any provider's shutdown hook.
 *
 * @example await serveFastify(servers, fastify, { port: 3000, host: '127.0.0.1' });
 */
export function serveFastify<
  S extends RawServerBase,
  Log extends FastifyBaseLogger = FastifyBaseLogger,
  Types extends FastifyTypeProvider = FastifyTypeProviderDefault,
>(
  servers: Servers,
  fastify: FastifyInstance<S, RawRequestDefaultExpression<S>, RawReplyDefaultExpression<S>, Log, Types>,
  options: ServeOptions & { path: string },
): Promise<string>;
export function serveFastify<
  S extends RawServerBase,
  Log extends FastifyBaseLogger = FastifyBaseLogger,
  Types extends FastifyTypeProvider = FastifyTypeProviderDefault,
>(
  servers: Servers,
  fastify: FastifyInstance<S, RawRequestDefaultExpression<S>, RawReplyDefaultExpression<S>, Log, Types>,
  options: ServeOptions,
): Promise<AddressInfo>;
export async function serveFastify<S extends RawServerBase>(
  servers: Servers,
  fastify: FastifyInstance<S>,
  options: ServeOptions,
): Promise<AddressInfo | string> {
  checkVersion('serveFastify()', 'fastify', fastify.version);
  const { port: givenPort, host, path, ...rest } = options;
  const address = readOptions(
    { port: givenPort, host, path },
    { port, host: location, path: location },
    'serveFastify()',
  );
  const listen = { ...rest, ...address };
  const { listeners } = servers;
  const unbound = listeners.skipInScript(address);
  servers.manage(fastify.server);
  let socketClients: SocketClients | undefined;
  const preClosed = runPreCloseAtDrain(listeners, fastify, () => socketClients?.answered());
  // Close Fastify only after the drain, because a closing Fastify answers late requests with 503.
  listeners.closeAfterDrain('fastify.close', () => fastify.close());
  if (unbound) return fastify.ready().then(() => unbound);
  const manageTheRest = (): void => {
    for (const server of extraServersOf(fastify)) servers.manage(server);
    // @fastify/websocket closes its clients in its own hook, but does not wait for message listeners, and waits 30 s
    // for a silent peer. So Tidewell manages those sockets too.
    const { websocketServer } = fastify as { websocketServer?: unknown };
    if (isSocketServer(websocketServer)) socketClients = listeners.manageSockets(websocketServer, preClosed);
  };
  await listeners.opening(fastify.listen(listen).then(manageTheRest));
  return fastify.server.address() as AddressInfo | string;
}

/** Fastify's own options for `listen`. The port may be text, as in an environment variable. */
export type ServeOptions = Omit<FastifyListenOptions, 'port' | 'host' | 'path' | 'signal'> & {
  port?: number | string | undefined;
  host?: string | undefined;
  path?: string | undefined;
};
