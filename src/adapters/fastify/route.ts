import type { ServerResponse } from 'node:http';
import type { FastifyInstance, RawServerBase } from 'fastify';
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
  try {
    if (twin && !health.probes.routes.has(twin)) add(twin);
  } catch (error) {
    // With ignoreTrailingSlash the two are one route.
    if ((error as { code?: unknown }).code !== 'FST_ERR_DUPLICATED_ROUTE') throw error;
  }
}
