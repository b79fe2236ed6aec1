import { createHash, timingSafeEqual } from 'node:crypto';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { isLoopback, pathOf } from '../../common/addresses.js';
import { Channel } from '../../common/async/channel.js';
import { noop } from '../../common/async/promises.js';
import { onAbort } from '../../common/async/signals.js';
import { unrefTimer } from '../../common/async/timers.js';
import { TidewellError } from '../../common/errors.js';
import { anything, location, port, readOptions } from '../../common/options/checks.js';
import type { ControlEvent } from '../event.js';
import type { Source } from '../source.js';

/** The options of {@link webhook}. */
export interface WebhookOptions {
  port: number | string | undefined;
  /** Default: `127.0.0.1`. Any address that is not loopback needs a `token`. */
  host?: string | undefined;
  /** The token that callers must send as `Authorization: Bearer …`. */
  token?: string | undefined;
}

const LARGEST_BODY: number = 1024 * 1024;
const WAITING_BODIES: number = 100;

/** A rejected client gets this long to read the reply before its unfinished upload is disconnected. */
const LINGER: number = 1000;

type Answer = readonly [code: number, message: string, headers?: Record<string, string>];

const TOO_LARGE: Answer = [413, 'The body is over 1 MiB.'];

/**
 * Turns `POST /deploy/done` into `webhook/deploy/done`, and answers 202. The payload is the parsed body if it is JSON,
 * and otherwise its text.
 */
export function webhook(options: WebhookOptions): Source {
  const given = readOptions(options, { port, host: location, token: anything }, 'webhook()');
  const { host = '127.0.0.1', token } = given;
  const listen = { host, port: port(given.port, 'Option "port" of webhook()') };
  // Checked by hand, because the usual option error would print the token.
  if (token === undefined ? !isLoopback(host) : typeof token !== 'string' || !/^\S+$/.test(token)) {
    throw new TidewellError(
      'TIDEWELL_BAD_OPTION',
      `webhook() on ${host} needs a "token": text that is not empty and has no spaces.`,
    );
  }
  const expected = typeof token === 'string' ? digest(token) : undefined;

  return {
    name: 'webhook',
    async open({ signal, servers }) {
      const queue = new Channel<ControlEvent>(WAITING_BODIES);
      onAbort(signal, () => queue.close());
      const accept = async (request: IncomingMessage): Promise<Answer> => {
        const body = await readBody(request);
        if (body === undefined) return TOO_LARGE;
        if (signal.aborted) return [503, 'The app is stopping.'];
        if (queue.full) return [429, 'Too many events are waiting.', { 'Retry-After': '1' }];
        const json = body !== '' && /^application\/([\w.-]+\+)?json\b/i.test(request.headers['content-type'] ?? '');
        queue.push({
          topic: `webhook${pathOf(request.url).replace(/\/+$/, '')}`,
          payload: json ? JSON.parse(body) : body,
        });
        return [202, 'Accepted.'];
      };
      const handle = (request: IncomingMessage, response: ServerResponse): void => {
        const refusal = refuse(request, expected);
        if (refusal) return answer(response, refusal);
        if (request.headers.expect) response.writeContinue();
        accept(request)
          .catch((): Answer => [400, 'The body is not valid JSON.'])
          .then((reply) => answer(response, reply), noop);
      };
      await servers.listen(createServer(handle).on('checkContinue', handle), listen);
      return queue;
    },
  };
}

function refuse({ method, url, headers }: IncomingMessage, expected: Buffer | undefined): Answer | undefined {
  if (method !== 'POST') return [405, 'Use POST.', { Allow: 'POST' }];
  // Any web page can POST to a loopback address. Browsers always send `Origin` with a POST, so that header blocks them.
  if (headers.origin !== undefined) return [403, 'Requests from web pages are refused.'];
  const sent = /^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1] ?? '';
  if (expected && !timingSafeEqual(digest(sent), expected))
    return [401, 'The bearer token is missing or wrong.', { 'WWW-Authenticate': 'Bearer' }];
  if (!/^\/[\w./:@~-]{0,200}$/.test(pathOf(url)))
    return [400, 'The path must be at most 200 letters, digits and - . _ ~ : @ /.'];
  return Number(headers['content-length']) > LARGEST_BODY ? TOO_LARGE : undefined;
}

/** Tokens are hashed because `timingSafeEqual` needs inputs of equal length. */
function digest(token: string): Buffer {
  return createHash('sha256').update(token).digest();
}

/** Reads the request body. Resolves to `undefined` as soon as the body exceeds the size limit. */
function readBody(request: IncomingMessage): Promise<string | undefined> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    request.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size > LARGEST_BODY) resolve(undefined);
      else chunks.push(chunk);
    });
    request.on('end', () => resolve(new TextDecoder().decode(Buffer.concat(chunks)))).on('error', reject);
  });
}

function answer(response: ServerResponse, [code, message, headers]: Answer): void {
  const { req: request } = response;
  response.writeHead(code, { 'Content-Type': 'text/plain', ...headers }).end(`${message}\n`);
  if (request.complete) return;
  const cancel = unrefTimer(LINGER, () => request.socket.destroy());
  request.once('end', cancel);
}
