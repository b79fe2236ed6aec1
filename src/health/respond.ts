import type { ServerResponse } from 'node:http';
import type { Health } from './health.js';
import type { Question } from './paths.js';

/** Answers a health request on the raw response, so that no framework can add an ETag and answer 304. */
export async function respond(response: ServerResponse, health: Health, question: Question): Promise<void> {
  const { code, headers, body } = await health.probes.replies[question].next();
  // Copy the cached headers, because middleware that wraps `writeHead` may modify the object.
  response.writeHead(code, { ...headers });
  response.end(body);
}
