import type { Readable } from 'node:stream';
import { arrayOf, check, readOptions, text } from '../../common/options/checks.js';
import type { ControlEvent } from '../event.js';
import type { Source } from '../source.js';
import { readLines } from './read-lines.js';

/** The options of {@link lines}. */
export interface LinesOptions {
  /** The stream to read. Default: standard input. */
  input?: Readable | undefined;
  /** The command names to recognise at the start of a line. Case and extra spaces are ignored. */
  commands?: readonly string[] | undefined;
}

const OPTIONS = {
  input: check<Readable>('a readable stream', (value) => typeof (value as Readable | null)?.read === 'function'),
  commands: arrayOf(text),
};

/**
 * Reads lines from a stream. A command emits `command/name`, with the remaining words as the payload. Any other
 * non-blank line emits `line`, with its text. The end of the input emits `input/end`.
 *
 * @example lines({ commands: ['reload', 'quit'] })
 */
export function lines(options?: LinesOptions): Source {
  const { input, commands = [] } = readOptions(options, OPTIONS, 'lines()');
  const known = commands
    .map((name) => ({ name, words: wordsOf(name.toLowerCase()) }))
    .sort((a, b) => b.words.length - a.words.length);
  const toEvent = (line: string): ControlEvent => {
    const words = wordsOf(line);
    const command = known.find((candidate) =>
      candidate.words.every((word, index) => word === words[index]?.toLowerCase()),
    );
    return command
      ? { topic: `command/${command.name}`, payload: words.slice(command.words.length) }
      : { topic: 'line', payload: line };
  };
  return {
    name: 'lines',
    async *open({ signal, lifecycle }) {
      const { events } = lifecycle.host;
      const tooLong = (): void => events.warn('An input line of over 1 MiB was dropped');
      for await (const line of readLines(input ?? process.stdin, signal, tooLong)) {
        // `trim` also removes a byte-order mark.
        const trimmed = line.trim();
        if (trimmed) yield toEvent(trimmed);
      }
      if (!signal.aborted) yield { topic: 'input/end', payload: undefined };
    },
  };
}

function wordsOf(line: string): string[] {
  return line.trim().split(/\s+/);
}
