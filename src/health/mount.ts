import { createServer, type IncomingMessage, type RequestListener, type ServerResponse } from 'node:http';
import type { Server as NetServer } from 'node:net';
import { createTerminus } from '@godaddy/terminus';
import { noop } from '../common/async.js';
import { TidewellError } from '../common/errors.js';
import { intercept } from '../common/intercept.js';
import type { Health } from './health.js';
import { questionOf, type Question } from './paths.js';
import { isPassing, type HealthReport } from './report.js';
import { send } from './respond.js';

const NO_SIGNAL: string = 'tidewell:no-signal';

/**
 * Answers the health routes in front of an HTTP/1 server, before any framework or middleware sees them.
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
  const answer = terminusListener(health);
  intercept(server, (emit) => (event, ...args) => {
    const question = event === 'request' && questionOf(health.probes.routes, args[0] as IncomingMessage);
    if (!question) return emit(event, ...args);
    // terminus matches the URL exactly, and reads nothing else of the request.
    answer({ url: question } as IncomingMessage, new Outlet(args[1] as ServerResponse) as unknown as ServerResponse);
    return true;
  });
  return server;
}

/** Takes terminus's answer, which would otherwise go out in chunks, and sends it as the other mounts do. */
class Outlet {
  statusCode: number = 200;
  readonly setHeader: () => void = noop;
  readonly writeHead: () => void = noop;
  readonly #response: ServerResponse;

  constructor(response: ServerResponse) {
    this.#response = response;
  }

  end(body: string): void {
    send(this.#response, this.statusCode, body);
  }
}

/** terminus is given a server that never listens, so that its own drain and signal handling touch nothing. */
function terminusListener(health: Health): RequestListener {
  const check = (question: Question) => async (): Promise<HealthReport> => {
    const report = await health.probes.answer(question);
    if (isPassing(report)) return report;
    // eslint-disable-next-line @typescript-eslint/only-throw-error -- terminus reads this one field; a stack would be waste.
    throw { statusResponse: report };
  };
  const healthChecks = {
    verbatim: true,
    liveness: check('liveness'),
    readiness: check('readiness'),
    startup: check('startup'),
  };
  const decoy = createServer(noop);
  createTerminus(decoy, { healthChecks, signal: NO_SIGNAL });
  process.removeAllListeners(NO_SIGNAL);
  return decoy.listeners('request')[0] as RequestListener;
}
