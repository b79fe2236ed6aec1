import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { Health } from './health.js';
import type { Question } from './paths.js';
import { isPassing, reportOf, type Assessment } from './report.js';

interface Reply {
  readonly assessment: Assessment;
  readonly code: number;
  readonly headers: Readonly<OutgoingHttpHeaders>;
  readonly body: string;
}

/** The probes run for every request, but mostly find what they did before. */
const lastReplies: Partial<Record<Question, Reply>> = {};

/** Writes to the response itself, so that no framework adds an ETag and answers 304. */
export async function respond(response: ServerResponse, health: Health, question: Question): Promise<void> {
  const assessment = await health.probes.assess(question);
  const last = lastReplies[question];
  const reply = last && isSame(last.assessment, assessment) ? last : replyTo(assessment);
  lastReplies[question] = reply;
  // What wraps writeHead may add to the headers that it is given.
  response.writeHead(reply.code, { ...reply.headers });
  response.end(reply.body);
}

function isSame(one: Assessment, other: Assessment): boolean {
  if (typeof one === 'string' || typeof other === 'string') return one === other;
  return one.length === other.length && one.every((finding, index) => finding === other[index]);
}

function replyTo(assessment: Assessment): Reply {
  const report = reportOf(assessment);
  const body = JSON.stringify(report);
  const headers = {
    'Cache-Control': 'no-store',
    'Content-Type': 'application/json',
    'Content-Length': String(Buffer.byteLength(body)),
  };
  return { assessment, code: isPassing(report) ? 200 : 503, headers, body };
}
