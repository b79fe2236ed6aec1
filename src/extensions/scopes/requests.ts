import type { OpenScope } from './open-scope.js';

/** The key under which Node's request object stores its scope. A WeakMap would slow every route. */
const SCOPE: unique symbol = Symbol('tidewell.scope');

interface Request {
  [SCOPE]?: OpenScope;
  /** Fastify's request keeps Node's request here. */
  readonly raw?: Request;
}

export function bindRequest(request: object, scope: OpenScope): void {
  (request as Request)[SCOPE] = scope;
  scope.ofRequest = scope;
}

export function scopeOfRequest(given: unknown): OpenScope | undefined {
  const request = given as Request | undefined;
  return request?.[SCOPE] ?? request?.raw?.[SCOPE];
}
