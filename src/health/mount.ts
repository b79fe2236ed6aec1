import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server as NetServer } from 'node:net';
import { TidewellError } from '../common/errors.js';
import { intercept } from '../common/patch/emitters.js';
import type { Undo } from '../common/patch/patch.js';
import type { Health } from './health.js';
import { questionOf, type Question } from './paths.js';
import { respond } from './respond.js';

/**
 * Serves the health routes on an HTTP/1 server, before any framework or middleware sees the request.
 *
 * @example mountHealth(createServer(handler), health);
 */
export function mountHealth<S extends NetServer>(server: S, health: Health): S {
  if (!('closeAllConnections' in Object(server)) || 'updateSettings' in server) {
    throw new TidewellError(
      'TIDEWELL_BAD_OPTION',
      'mountHealth() needs a server from node:http or node:https. For HTTP/2, use healthRoutes() or the health.port option.',
    );
  }
  answerProbes(server, health);
  return server;
}

/**
 * Intercepts and answers the requests for the health routes. A request for which `yields` returns true goes to the app
 * instead.
 */
export function answerProbes(
  server: NetServer,
  health: Health,
  yields?: (question: Question, request: IncomingMessage) => boolean,
): Undo {
  health.probes.isServed = true;
  return intercept(server, (emitted) => {
    if (emitted[0] !== 'request') return false;
    const request = emitted[1] as IncomingMessage;
    const question = questionOf(health.probes.routes, request);
    if (!question || yields?.(question, request)) return false;
    void respond(emitted[2] as ServerResponse, health, question);
    return true;
  });
}
