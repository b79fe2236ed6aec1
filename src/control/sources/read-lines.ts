import type { Readable } from 'node:stream';
import { TextDecoder } from 'node:util';
import { deferred } from '../../common/async/promises.js';
import { nextTurn, settlesBefore, settlesWithin } from '../../common/async/waits.js';

/** The maximum line length, and the most input that is read after the signal aborts. It exceeds a pipe's buffer. */
const MAX_LENGTH: number = 1024 * 1024;

/** After the signal aborts, the pipe counts as empty once no data has arrived for this long. */
const SILENCE: number = 25;

/**
 * Yields the lines of a stream. When `signal` aborts, still yields the complete lines that are already buffered or in
 * the pipe, and drops an incomplete last line. `readline` would leave the pipe's contents unread.
 */
export async function* readLines(input: Readable, signal: AbortSignal, tooLong: () => void): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  // The current line so far, or `undefined` while the rest of an overlong line is being skipped.
  let partial: string | undefined = '';
  let afterReturn = false;
  const decode = (chunk: Uint8Array | string): string => {
    if (typeof chunk === 'string') return chunk;
    decoder ??= decoderFor(chunk);
    return decoder.decode(chunk, { stream: true });
  };
  for await (const chunk of chunks(input, signal)) {
    let decoded = decode(chunk);
    if (decoded === '') continue;
    if (afterReturn) decoded = decoded.replace(/^\n/, '');
    afterReturn = decoded.endsWith('\r');
    for (const [index, piece] of decoded.split(/\r\n|\r|\n/).entries()) {
      if (index > 0) {
        if (partial !== undefined) yield partial;
        partial = '';
      }
      if (partial === undefined) continue;
      partial += piece;
      if (partial.length <= MAX_LENGTH) continue;
      partial = undefined;
      tooLong();
    }
  }
  if (partial && !signal.aborted) yield partial;
}

/** Windows PowerShell writes UTF-16 when it redirects. */
function decoderFor(first: Uint8Array): TextDecoder {
  return new TextDecoder(first[0] === 0xff ? 'utf-16le' : 'utf-8');
}

async function* chunks(input: Readable, signal: AbortSignal): AsyncGenerator<Uint8Array | string> {
  let changed = deferred();
  const wake = (): void => changed.resolve();
  const events = ['readable', 'end', 'close', 'error'];
  for (const event of events) input.on(event, wake);
  try {
    for (let budget = MAX_LENGTH; budget > 0;) {
      changed = deferred();
      const chunk = input.read() as Uint8Array | string | null;
      if (chunk !== null) {
        if (signal.aborted) budget -= chunk.length;
        yield chunk;
      } else if (input.errored) {
        throw input.errored;
      } else if (input.readableEnded || input.destroyed) {
        return;
      } else if (!signal.aborted) {
        await settlesBefore(changed.promise, signal);
      } else if (!(await settlesWithin(changed.promise, SILENCE))) {
        // If the event loop was blocked, the timer may have fired before the pipe was polled.
        await nextTurn();
        if (input.readableLength === 0) return;
      }
    }
  } finally {
    for (const event of events) input.off(event, wake);
    // Otherwise stdin would keep reading, and keep the process alive.
    if (input === process.stdin) (input as Partial<typeof process.stdin>).unref?.();
  }
}
