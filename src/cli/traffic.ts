import { lookup } from 'node:dns';
import { Agent, request as httpRequest } from 'node:http';
import { Agent as HttpsAgent, request as httpsRequest } from 'node:https';
import type { LookupFunction } from 'node:net';
import { isLoopback } from '../common/addresses.js';
import { pause } from '../common/async/waits.js';

export interface Target {
  readonly url: URL;
  readonly method?: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string;
}

/**
 * The outcome of a request: its status code, `refused` (nothing was sent), `reset` (the connection broke) or `error`.
 */
export type Reply = number | 'refused' | 'reset' | 'error';

export interface Tally {
  /** Replies below 500. */
  answered: number;
  reset: number;
  /** Replies of 500 and above, and requests that went wrong in another way. */
  failed: number;
  refused: number;
  statuses: Record<number, number>;
}

/**
 * Resolves only to loopback addresses, so traffic stays on this machine even if the hosts file redirects `localhost`.
 */
const loopbackOnly: LookupFunction = (host, options, done) =>
  lookup(host, { ...options, all: true }, (error, found) => {
    const addresses = error ? [] : found.filter(({ address }) => isLoopback(address));
    const [first = { address: '127.0.0.1', family: 4 }] = addresses;
    if (options.all) done(null, addresses.length > 0 ? addresses : [first]);
    else done(null, first.address, first.family);
  });

/** Sends one request, and reads its reply to the end. Without an agent it uses a connection of its own. */
export function send(
  { url, method, headers, body }: Target,
  signal: AbortSignal,
  agent: Agent | false = false,
): Promise<Reply> {
  return new Promise((resolve) => {
    let connected = false;
    // Certificates are not verified: the service is the drill's own child, and its certificate rarely covers loopback.
    const options = { method, headers, agent, signal, lookup: loopbackOnly, rejectUnauthorized: false };
    const request = (url.protocol === 'https:' ? httpsRequest : httpRequest)(url, options, (response) => {
      response.on('close', () => resolve(response.complete ? (response.statusCode ?? 'error') : 'reset')).resume();
    });
    request.on('socket', (socket) => {
      connected = !socket.connecting;
      if (connected) return;
      socket.once('connect', () => {
        connected = true;
      });
    });
    request.on('error', ({ code }: NodeJS.ErrnoException) => {
      const broke = code === 'ECONNRESET' || code === 'EPIPE';
      if (connected) resolve(broke ? 'reset' : 'error');
      else resolve('refused');
    });
    request.end(body);
  });
}

export function emptyTally(): Tally {
  return { answered: 0, reset: 0, failed: 0, refused: 0, statuses: {} };
}

function count(tally: Tally, reply: Reply): void {
  if (typeof reply === 'number') {
    tally.statuses[reply] = (tally.statuses[reply] ?? 0) + 1;
    tally[reply >= 500 ? 'failed' : 'answered']++;
  } else {
    tally[reply === 'error' ? 'failed' : reply]++;
  }
}

/**
 * Runs keep-alive clients, each sending requests in sequence until `goOn` returns false. `cut` aborts in-flight
 * requests.
 */
export async function applyLoad(
  target: Target,
  clients: number,
  tally: Tally,
  goOn: (last: Reply) => boolean,
  cut: AbortSignal,
): Promise<void> {
  const client = async (): Promise<void> => {
    const agent = new (target.url.protocol === 'https:' ? HttpsAgent : Agent)({ keepAlive: true, maxSockets: 1 });
    for (let reply: Reply = 200; !cut.aborted && goOn(reply);) {
      reply = await send(target, cut, agent);
      count(tally, reply);
      if (reply === 'refused') await pause(10, cut);
    }
    agent.destroy();
  };
  await Promise.all(Array.from({ length: clients }, client));
}
