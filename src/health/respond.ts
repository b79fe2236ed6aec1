import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Health } from './health.js';
import { HEADERS, questionOf } from './paths.js';
import { isPassing, type HealthReport } from './report.js';

export interface Reply {
  readonly code: number;
  readonly headers: Record<string, string>;
  readonly body: string;
}

export function replyOf(report: HealthReport): Reply {
  const body = JSON.stringify(report);
  const headers = { ...HEADERS, 'Content-Type': 'application/json', 'Content-Length': String(Buffer.byteLength(body)) };
  return { code: isPassing(report) ? 200 : 503, headers, body };
}

export type Middleware = (request: IncomingMessage, response: ServerResponse, next: (error?: unknown) => void) => void;

/** Writes to the response itself, so that no framework adds an ETag and answers 304. */
export function healthMiddleware(health: Health): Middleware {
  return (request, response, next) => {
    const question = questionOf(health.routes, request);
    if (!question) return next();
    health
      .answer(question)
      .then(replyOf)
      .then(({ code, headers, body }) => response.writeHead(code, headers).end(body))
      .catch(next);
  };
}
