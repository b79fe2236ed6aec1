import type { Health } from '../health/health.js';
import { healthMiddleware, type Middleware } from '../health/respond.js';

/**
 * Middleware for Express 4 and 5 that answers the health routes. Mount it before authentication.
 *
 * @example express().use(healthRoutes(health));
 */
export function healthRoutes(health: Health): Middleware {
  return healthMiddleware(health);
}
