import type { ServerResponse } from 'node:http';
import type { FastifyInstance, RawServerBase } from 'fastify';
import { messageOf } from '../../common/errors.js';
import type { Health } from '../../health/health.js';
import { withOtherEnding, type Question } from '../../health/paths.js';
import { respond } from '../../health/respond.js';

export function addHealthRoute<Server extends RawServerBase>(
  fastify: FastifyInstance<Server>,
  health: Health,
  url: string,
  question: Question,
): void {
  const add = (path: string): unknown =>
    fastify.route({
      method: ['GET', 'HEAD'],
      url: path,
      logLevel: 'warn',
      handler: (_request, reply) => respond(reply.hijack().raw as ServerResponse, health, question),
    });
  add(url);
  const twin = withOtherEnding(url);
  // With `ignoreTrailingSlash`, both paths are the same route, and adding the second fails.
  if (twin && !health.probes.routes.has(twin)) addsRoute(() => add(twin));
}

/**
 * Calls `add`, and returns false if the route already exists. Fastify 4's `hasRoute` cannot tell, as it also counts
 * matching patterns.
 */
export function addsRoute(add: () => void): boolean {
  try {
    add();
    return true;
  } catch (error) {
    if (!/already declared/.test(messageOf(error))) throw error;
    return false;
  }
}
