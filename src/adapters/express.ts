import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Scopes } from '../extensions/scopes/scopes.js';
import type { Health } from '../health/health.js';
import { questionOf } from '../health/paths.js';
import { respond } from '../health/respond.js';
import { keepScopeInExpress } from './request-scope/express-steps.js';
import { scopeOpener, type RequestScopeOptions } from './request-scope/open.js';

/**
 * Middleware for Express 4 and 5 that answers the health routes. Mount it before authentication.
 *
 * @example express().use(healthRoutes(health));
 */
export function healthRoutes(
  health: Health,
): (request: IncomingMessage, response: ServerResponse, next: (error?: unknown) => void) => void {
  health.probes.isServed = true;
  return (request, response, next) => {
    const question = questionOf(health.probes.routes, request);
    if (question) respond(response, health, question).catch(next);
    else next();
  };
}

/**
 * Middleware that opens a scope for each request, in which `REQUEST` injects the request. The scope ends with the
 * reply. If the status is 500 or above, the scope's hooks receive an `error`.
 *
 * @example express().use(requestScope(scopes));
 */
export function requestScope<Request extends IncomingMessage = IncomingMessage>(
  scopes: Scopes,
  options?: RequestScopeOptions<Request>,
): (request: Request, response: ServerResponse, next: () => void) => void {
  const open = scopeOpener(scopes, options);
  return (request, response, next) => {
    keepScopeInExpress(request as object);
    open(request, request, response, next);
  };
}
