import type { Readable } from 'node:stream';
import { TextDecoder } from 'node:util';
import { deferred } from '../../common/async/promises.js';
import { nextTurn, settlesBefore, settlesWithin } from '../../common/async/waits.js';

/** The longest line that is kept, and the most that is read after an interrupt. It is more than any pipe holds. */
const MOST: number = 1024 * 1024;

/** After an interrupt, how long silence has to last to show that the pipe is empty. */
const SILENCE: number = 25;

/**
 * The lines of a stream. When `signal` aborts, it gives those that are complete and already on their way, and drops a
 * last one that is not. `readline` would leave what is in the pipe unread.
 */
export async function* readLines(input: Readable, signal: AbortSignal, tooLong: () => void): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  // It is unset while the rest of a line that is too long is skipped.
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
      if (partial.length <= MOST) continue;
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
    for (let budget = MOST; budget > 0;) {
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
        // If the event loop was blocked, the time has passed without a look at the pipe.
        await nextTurn();
        if (input.readableLength === 0) return;
      }
    }
  } finally {
    for (const event of events) input.off(event, wake);
    // Standard input would go on reading, and keep the process alive.
    if (input === process.stdin) (input as Partial<typeof process.stdin>).unref?.();
  }
}
