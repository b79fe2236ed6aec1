import type { ServerResponse } from 'node:http';
import { TidewellError } from '../../common/errors.js';
import { hasMethods } from '../../common/options/checks.js';
import { patch, type Proceed } from '../../common/patch/patch.js';
import { scopeOfRequest } from '../../scopes/requests.js';
import { ScopeEnd } from './scope-end.js';

// A pool calls back in the async context of whoever opened its connection. If a middleware calls `next` from there, the
// rest of its request would run in another user's scope. So each step of a request is put back into its own.

/** What has been patched. A request with no scope passes through as before, so no patch is undone. */
const patched: WeakSet<object> = new WeakSet();

function isNew(target: object): boolean {
  return !patched.has(target) && !!patched.add(target);
}

/** Calls a step in its request's scope. If its last argument is the way to the next step, that goes on there too. */
function inOwnScope(request: unknown, proceed: Proceed, args: unknown[]): unknown {
  const scope = scopeOfRequest(request);
  const next = args.at(-1) as (...results: unknown[]) => unknown;
  if (!scope) return proceed();
  if (typeof next !== 'function') return scope.resume(proceed);
  const ownNext: typeof next = (...results) => scope.resume(() => next(...results));
  return scope.resume(() => proceed(args.with(-1, ownNext)));
}

interface ExpressApp {
  readonly _router?: { readonly stack: readonly object[] };
  readonly router?: { readonly stack?: readonly object[] };
}

/** Every middleware, handler and error handler is called by a layer. These are its methods in Express 5 and 4. */
const LAYER_METHODS: readonly [string, number][] = [
  ['handleRequest', 0],
  ['handleError', 1],
  ['handle_request', 0],
  ['handle_error', 1],
];

export function keepScopeInExpress({ app }: { app?: ExpressApp }): void {
  // In Express 4, reading `router` throws.
  const layer = (app?._router ?? app?.router)?.stack?.[0];
  const prototype = layer && (Object.getPrototypeOf(layer) as object);
  if (!prototype || !isNew(prototype)) return;
  for (const [method, position] of LAYER_METHODS.filter(([name]) => hasMethods(prototype, [name])))
    patch(prototype, method, (proceed, args) => inOwnScope(args[position], proceed, args));
}

const FASTIFY_HOOKS: readonly string[] = [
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

interface FastifyReply {
  readonly request: object;
  readonly raw: ServerResponse;
}

/** Fastify's public hooks reach neither between two hooks nor a route that was added before the plugin had loaded. */
export function keepScopeInFastify(): (request: object, reply: FastifyReply) => void {
  let key: symbol | undefined;
  return (request, reply) => {
    key ??= routeKeyOf(request);
    const route = Reflect.get(request, key) as Record<string, unknown[] | null | undefined>;
    if (!isNew(route)) return;
    const around = (proceed: Proceed, args: unknown[]): unknown => inOwnScope(args[0], proceed, args);
    patch(route, 'handler', around);
    for (const hooks of FASTIFY_HOOKS.map((name) => route[name] ?? []))
      hooks.forEach((_, index) => patch(hooks, String(index), around));
    const prototype = Object.getPrototypeOf(reply) as object;
    if (isNew(prototype)) patch(prototype, 'send', send);
  };
}

/** A hook such as that of @fastify/compress may make a stream of a reply that the handler gave whole. */
function send(proceed: Proceed, [payload]: unknown[], { request, raw }: FastifyReply): unknown {
  const isStream = hasMethods(payload, ['pipe']) || hasMethods(payload, ['getReader']) || hasMethods(payload, ['blob']);
  if (!isStream) ScopeEnd.replied(raw);
  return inOwnScope(request, proceed, []);
}

function routeKeyOf(request: object): symbol {
  const key = Object.getOwnPropertySymbols(request).find(({ description }) => description === 'fastify.context');
  if (key) return key;
  throw new TidewellError(
    'TIDEWELL_UNSUPPORTED_VERSION',
    'requestScope() cannot keep the requests of this Fastify apart. Use Fastify 4 or 5, or scopes.run() in each handler.',
  );
}
