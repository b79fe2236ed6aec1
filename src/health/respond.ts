import type { ServerResponse } from 'node:http';
import type { Health } from './health.js';
import type { Question } from './paths.js';
import { isPassing } from './report.js';

/** Writes to the response itself, so that no framework adds an ETag and answers 304. */
export async function respond(response: ServerResponse, health: Health, question: Question): Promise<void> {
  const report = await health.probes.answer(question);
  const body = JSON.stringify(report);
  response.writeHead(isPassing(report) ? 200 : 503, {
    'Cache-Control': 'no-store',
    'Content-Type': 'application/json',
    'Content-Length': Buffer.byteLength(body),
  });
  response.end(body);
}
