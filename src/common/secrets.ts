// Every pattern here must run in linear time, because it may be applied to a request path that an attacker controls.

const WORD: RegExp = /[^\s"]+/g;

/** The start of a URL, up to the colon after its user. The user may hold an `@`. Digits before a slash are a port. */
const URL_USER: RegExp = /:\/\/[^:/[]*:(?!\d*\/)/;

const SECRET_IN_QUERY: RegExp =
  /([?&][\w.-]{0,32}(?:password|passwd|pwd|secret|token|key|sig|signature|credentials?|auth)=)[^\s&"'\\]+/gi;

/** A secret in a connection string, as in `Server=db;Password={a;b}` or `host=db password='a b'`. */
const SECRET_SETTING: RegExp =
  /((?:^|[\s;,("'])[\w.-]{0,32}(?:password|passwd|pwd|secret|accountkey|accesskey)=)(?:\{[^{}"]*\}|'[^'"]*'|[^\s;"]+)/gi;

/** An error's causes are masked to this depth. */
const DEEPEST_CAUSE: number = 5;

/** Masks the passwords and tokens of URLs and connection strings. All text that leaves the process passes through here. */
export function withoutSecrets(text: string): string {
  const withoutUrlPasswords = text.includes('@') ? text.replace(WORD, maskUrlPassword) : text;
  if (!text.includes('=')) return withoutUrlPasswords;
  return withoutUrlPasswords.replace(SECRET_IN_QUERY, '$1***').replace(SECRET_SETTING, '$1***');
}

/** A replacer for `JSON.stringify`. */
export function maskStrings(_key: string, value: unknown): unknown {
  return typeof value === 'string' ? withoutSecrets(value) : value;
}

/**
 * Masks the secrets in a string, or in an error's properties and causes. An error is copied only if it contains a
 * secret.
 */
export function masked<T>(value: T, depth: number = 0): T {
  if (typeof value === 'string') return withoutSecrets(value) as T;
  if (!(value instanceof Error) || depth > DEEPEST_CAUSE) return value;
  const maskPart = (part: unknown): unknown =>
    Array.isArray(part) ? maskList(part, depth + 1) : masked(part, depth + 1);
  const copy = Object.create(Object.getPrototypeOf(value) as object) as T;
  let hasSecret = false;
  for (const key of new Set(['name', 'message', 'stack', ...Object.getOwnPropertyNames(value)])) {
    const part = readSafely(value, key);
    const safe = maskPart(part);
    hasSecret ||= !Object.is(safe, part);
    const enumerable = Object.getOwnPropertyDescriptor(value, key)?.enumerable ?? false;
    Object.defineProperty(copy, key, { value: safe, enumerable, writable: true, configurable: true });
  }
  return hasSecret ? copy : value;
}

function maskList(list: readonly unknown[], depth: number): readonly unknown[] {
  const safe = list.map((item) => masked(item, depth));
  return safe.every((item, index) => Object.is(item, list[index])) ? list : safe;
}

function readSafely(error: Error, key: string): unknown {
  try {
    return Reflect.get(error, key);
  } catch {
    return undefined;
  }
}

/** A password may hold an `@` or a slash, so it is taken to reach to the last `@` of the word. */
function maskUrlPassword(word: string): string {
  const end = word.lastIndexOf('@');
  const user = end < 0 ? null : URL_USER.exec(word.slice(0, end));
  return user ? `${word.slice(0, user.index + user[0].length)}***${word.slice(end)}` : word;
}
