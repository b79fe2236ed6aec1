import type { ServerResponse } from 'node:http';
import type { Health } from './health.js';
import type { Question } from './paths.js';
import { isPassing } from './report.js';

/** Writes to the response itself, so that no framework adds an ETag and answers 304. */
export function send(response: ServerResponse, code: number, body: string): void {
  response.writeHead(code, {
    'Cache-Control': 'no-store',
    'Content-Type': 'application/json',
    'Content-Length': Buffer.byteLength(body),
  });
  response.end(body);
}

export async function respond(response: ServerResponse, health: Health, question: Question): Promise<void> {
  const report = await health.probes.answer(question);
  send(response, isPassing(report) ? 200 : 503, JSON.stringify(report));
}
