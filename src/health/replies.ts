import type { OutgoingHttpHeaders } from 'node:http';
import { nextTurn } from '../common/async/waits.js';
import { isPassing, reportOf, type Assessment } from './report.js';

export interface HealthReply {
  readonly assessment: Assessment;
  readonly code: number;
  readonly headers: Readonly<OutgoingHttpHeaders>;
  readonly body: string;
}

/** Builds and caches the HTTP replies of one health route. */
export class Replies {
  readonly #assess: () => Promise<Assessment>;
  /** The previous reply. It is reused while the probes' results stay the same, which they usually do. */
  #last: HealthReply | undefined;
  /**
   * Resolves at the end of this turn of the event loop. It is set only if a request has already arrived in this turn.
   */
  #endOfTurn: Promise<void> | undefined;
  #shared: Promise<HealthReply> | undefined;

  constructor(assess: () => Promise<Assessment>) {
    this.#assess = assess;
  }

  /**
   * Returns the reply for a request. The first request in a turn of the event loop runs the probes at once. Later
   * requests share one more run at the end of the turn.
   */
  next(): Promise<HealthReply> {
    if (this.#endOfTurn) {
      this.#shared ??= this.#endOfTurn.then(() => this.#make());
      return this.#shared;
    }
    this.#endOfTurn = nextTurn().then(() => {
      this.#endOfTurn = undefined;
      this.#shared = undefined;
    });
    return this.#make();
  }

  async #make(): Promise<HealthReply> {
    const assessment = await this.#assess();
    if (!this.#last || !isSame(this.#last.assessment, assessment)) this.#last = replyTo(assessment);
    return this.#last;
  }
}

function isSame(one: Assessment, other: Assessment): boolean {
  if (typeof one === 'string' || typeof other === 'string') return one === other;
  return one.length === other.length && one.every((finding, index) => finding === other[index]);
}

function replyTo(assessment: Assessment): HealthReply {
  const report = reportOf(assessment);
  const body = JSON.stringify(report);
  const headers = {
    'Cache-Control': 'no-store',
    'Content-Type': 'application/json',
    'Content-Length': String(Buffer.byteLength(body)),
  };
  return { assessment, code: isPassing(report) ? 200 : 503, headers, body };
}
