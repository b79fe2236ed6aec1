import type { ServerResponse } from 'node:http';
import { TidewellError } from '../../common/errors.js';
import { hasMethods } from '../../common/options/checks.js';
import { patch, type Proceed } from '../../common/patch/patch.js';
import { fastifyKey } from '../../extensions/servers/fastify.js';
import { inOwnScope, isNew, ownerOf } from './own-scope.js';
import { ScopeEnd } from './scope-end.js';

const HOOKS: readonly string[] = [
  'onRequest',
  'preParsing',
  'preValidation',
  'preHandler',
  'preSerialization',
  'onSend',
  'onError',
  'onResponse',
  'onTimeout',
  'onRequestAbort',
];

interface Reply {
  readonly request: object;
  readonly raw: ServerResponse;
}

/** Fastify's record of a route: its handler, and its hooks by their names. */
type Route = Record<string | symbol, unknown>;

/**
 * Returns a function that patches a route's handler and hooks to run in their request's scope. Fastify's public hooks
 * cannot run between two other hooks, or reach a route that was added before the plugin loaded.
 */
export function keepScopeInFastify(): (request: object, reply: object) => void {
  let key: symbol | undefined;
  return (request, reply) => {
    key ??= fastifyKey(request, 'context');
    if (!key) throw unsupported();
    const route = Reflect.get(request, key) as Route;
    if (!isNew(route)) return;
    followRoute(route);
    // `reply.callNotFound()` continues with the 404 route, so patch that too.
    const notFound = route[fastifyKey(route, '404ContextKey') ?? ''] as Route | undefined;
    if (notFound && isNew(notFound)) followRoute(notFound);
    const replies = ownerOf(reply, 'send');
    if (isNew(replies)) patch(replies, 'send', send);
  };
}

function followRoute(route: Route): void {
  const around = (proceed: Proceed, args: unknown[]): unknown => inOwnScope(args[0], proceed, args);
  patch(route, 'handler', around);
  const lists = HOOKS.map((name) => (route[name] ?? []) as unknown[]);
  for (const hooks of lists.filter(isNew)) hooks.forEach((_, index) => patch(hooks, String(index), around));
}

/**
 * Wraps `reply.send`, which may call the error handler, to run in the request's scope. It also marks the reply as
 * complete when @fastify/compress turns a complete payload into a stream.
 */
function send(proceed: Proceed, [payload]: unknown[], { request, raw }: Reply): unknown {
  const isStream = ['pipe', 'getReader', 'blob'].some((method) => hasMethods(payload, [method]));
  const piped = (): unknown => raw.hasHeader('content-encoding') && ScopeEnd.replied(raw);
  if (!isStream && !(payload instanceof Error)) raw.on('pipe', piped);
  return inOwnScope(request, proceed, []);
}

function unsupported(): TidewellError {
  return new TidewellError(
    'TIDEWELL_UNSUPPORTED_VERSION',
    'requestScope() cannot isolate requests in this version of Fastify. Use Fastify 4 or 5, or scopes.run() in each handler.',
  );
}
