/** Escapes control characters, so that a name can neither break a line nor steer a terminal. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Lists the first few distinct names, with a count for those that repeat. */
export function listOf(names: Iterable<string>, most: number = 8): string {
  const counts = new Map<string, number>();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  const shown = [...counts].slice(0, most).map(([name, count]) => (count > 1 ? `${name} (x${count})` : name));
  return shown.join(', ') + (counts.size > most ? ` and ${counts.size - most} more` : '');
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Hands out names, numbering those that were already taken: `Cache`, `Cache#2`. */
export class UniqueNames {
  readonly #taken: Set<string> = new Set();
  /** For each name that was asked for more than once, the last number that it was given. */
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

/** What stands between a URL's user and its `@`. It may hold a slash, but digits before one are a port. */
const URL_PASSWORD: RegExp = /(:\/\/[^\s:/@"[]*:)(?!\d*\/)[^\s"]{1,4096}@/g;
const QUERY_PASSWORD: RegExp = /([?&]password=)[^\s&"'\\]+/gi;

/** Masks the password of each URL in a text. */
export function withoutPasswords(text: string): string {
  return text.replace(URL_PASSWORD, '$1***@').replace(QUERY_PASSWORD, '$1***');
}
