import type { ServerResponse } from 'node:http';
import type { Health } from './health.js';
import type { Question } from './paths.js';

/** Writes to the response itself, so that no framework adds an ETag and answers 304. */
export async function respond(response: ServerResponse, health: Health, question: Question): Promise<void> {
  const { code, headers, body } = await health.probes.replies[question].next();
  // What wraps writeHead may add to the headers that it is given.
  response.writeHead(code, { ...headers });
  response.end(body);
}
