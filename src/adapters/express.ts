import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Health } from '../health/health.js';
import { questionOf } from '../health/paths.js';
import { respond } from '../health/respond.js';

/**
 * Middleware for Express 4 and 5 that answers the health routes. Mount it before authentication.
 *
 * @example express().use(healthRoutes(health));
 */
export function healthRoutes(
  health: Health,
): (request: IncomingMessage, response: ServerResponse, next: (error?: unknown) => void) => void {
  return (request, response, next) => {
    const question = questionOf(health.probes.routes, request);
    if (question) respond(response, health, question).catch(next);
    else next();
  };
}
