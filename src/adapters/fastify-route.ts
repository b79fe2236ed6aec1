import type { ServerResponse } from 'node:http';
import type { FastifyInstance, RawServerBase } from 'fastify';
import type { Health } from '../health/health.js';
import type { Question } from '../health/paths.js';
import { respond } from '../health/respond.js';

export function addHealthRoute<Server extends RawServerBase>(
  fastify: FastifyInstance<Server>,
  health: Health,
  url: string,
  question: Question,
): void {
  fastify.route({
    method: ['GET', 'HEAD'],
    url,
    logLevel: 'warn',
    handler: (_request, reply) => respond(reply.hijack().raw as ServerResponse, health, question),
  });
}
