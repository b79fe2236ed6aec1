import { withoutSecrets } from './secrets.js';

const LONGEST_NAME: number = 200;

/** Escapes control characters, so that a name can neither break a line nor steer a terminal. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/**
 * Cuts the middle out of a long text. It masks secrets first, as the cut could remove the `password=` that identifies
 * one.
 */
export function shortened(text: string, most: number = LONGEST_NAME): string {
  if (text.length <= most) return text;
  const safe = withoutSecrets(text);
  return safe.length <= most ? safe : `${safe.slice(0, most / 2)}…${safe.slice(1 - most / 2)}`;
}

/** Lists the first few distinct names, with a count for those that repeat. */
export function listOf(names: Iterable<string>, most: number = 8): string {
  const counts = new Map<string, number>();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  const shown = [...counts].slice(0, most).map(([name, count]) => shortened(name) + (count > 1 ? ` (x${count})` : ''));
  return shown.join(', ') + (counts.size > most ? ` and ${counts.size - most} more` : '');
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Hands out names, numbering those that were already taken: `Cache`, `Cache#2`. */
export class UniqueNames {
  readonly #taken: Set<string> = new Set();
  /** For each name that was requested more than once, the last number appended to it. */
  readonly #numbers: Map<string, number> = new Map();

  take(name: string): string {
    const before = this.#taken.size;
    this.#taken.add(name);
    if (this.#taken.size > before) return name;
    const number = (this.#numbers.get(name) ?? 1) + 1;
    this.#numbers.set(name, number);
    return this.take(`${name}#${number}`);
  }
}
