import { constants } from 'node:os';
import { show, throwProblems, TidewellError, type Problems } from '../errors.js';
import { noteIfMeantAsSeconds } from './bare-durations.js';
import { toMs } from './duration.js';
import { bare, isBlank } from './typed.js';

/** Returns the value in its normal form, or throws an error that names `place`. */
export type Check<T> = (value: unknown, place: string, problems?: Problems) => T;
export type Schema = Record<string, Check<unknown>>;
export type Checked<S extends Schema> = { [K in keyof S]?: ReturnType<S[K]> };

export function badOption(place: string, value: unknown, wanted: string): TidewellError {
  return new TidewellError('TIDEWELL_BAD_OPTION', `${place} is ${show(value)}. Use ${wanted}.`);
}

export function check<T>(wanted: string, test: (value: unknown) => boolean): Check<T> {
  return (value, place) => {
    if (test(value)) return value as T;
    throw badOption(place, value, wanted);
  };
}

/** The checks that `typed` has made. `readOptions` treats an empty string for such an option as unset. */
const TYPED: Set<Check<unknown>> = new Set();

/**
 * Wraps a check for a setting that may come from an environment file: surrounding spaces and quotes are stripped first.
 */
export function typed<T>(read: Check<T>): Check<T> {
  const tolerant: Check<T> = (value, place) => read(bare(value), place);
  TYPED.add(tolerant);
  return tolerant;
}

export const duration: Check<number> = typed(toMs);
export const anything: Check<unknown> = (value) => value;
export const flag: Check<boolean> = check('true or false', (value) => typeof value === 'boolean');
export const text: Check<string> = check('text that is not empty', (value) => typeof value === 'string' && !!value);
/** A host, or the path of a file or a socket. */
export const location: Check<string> = typed(text);
export const finite: Check<number> = check('a finite number', Number.isFinite);
export const list: Check<readonly unknown[]> = check('an array', Array.isArray);
export const abortSignal: Check<AbortSignal> = check('an AbortSignal', (value) => value instanceof AbortSignal);
export const callable: Check<(...args: unknown[]) => unknown> = check(
  'a function',
  (value) => typeof value === 'function',
);

/** A port, also as the text that an environment variable holds. */
export const port: Check<number> = typed(digits(0, 65_535));

export const interval: Check<number> = typed((value, place) => {
  const ms = toMs(value, place);
  if (ms > 0 && ms < Infinity) return ms;
  throw badOption(place, value, 'a finite duration above zero');
});

export function whole(least: number, most: number = Infinity): Check<number> {
  return check(
    most === Infinity ? `a whole number of at least ${least}` : `a whole number from ${least} to ${most}`,
    (value) => typeof value === 'number' && Math.floor(value) === value && value >= least && value <= most,
  );
}

/** A whole number that may also come as text. */
export function digits(least: number, most: number): Check<number> {
  return (value, place) =>
    whole(least, most)(typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value, place);
}

export function oneOf<const T>(...choices: T[]): Check<T> {
  return (value, place) => {
    if (choices.includes(value as T)) return value as T;
    throw badOption(place, value, `one of ${choices.map(show).join(', ')}`);
  };
}

export function arrayOf<T>(item: Check<T>): Check<T[]> {
  return (value, place) => list(value, place).map((entry, index) => item(entry, `${place}, entry ${index + 1},`));
}

export function nested<S extends Schema>(schema: S): Check<Checked<S>> {
  return (value, place, problems) => readOptions(value, schema, place, problems);
}

/**
 * Validates `given` against `schema`, and omits `undefined` values. Errors are added to `problems`, or thrown together
 * if `problems` is not passed.
 */
export function readOptions<S extends Schema>(
  given: unknown,
  schema: S,
  place: string,
  problems?: Problems,
): Checked<S> {
  const options: Record<string, unknown> = {};
  if (given === undefined) return options as Checked<S>;
  const found = problems ?? [];
  if (typeof given !== 'object' || given === null || Array.isArray(given)) {
    const subject = place.startsWith('Option ') ? place : `The options argument of ${place}`;
    found.push(badOption(subject, given, `an object with any of: ${Object.keys(schema).join(', ')}`));
  } else {
    for (const key of Object.keys(given)) {
      const value = (given as Record<string, unknown>)[key];
      const read = Object.hasOwn(schema, key) ? schema[key] : undefined;
      if (!read) {
        const message = `${place} has no option ${show(key)}. Use one of: ${Object.keys(schema).join(', ')}.`;
        found.push(new TidewellError('TIDEWELL_BAD_OPTION', message));
      } else if (value !== undefined && !(TYPED.has(read) && isBlank(value))) {
        collect(found, () => {
          options[key] = read(value, `Option "${key}" of ${place}`, found);
          if (read === duration || read === interval) noteIfMeantAsSeconds(key, place, value, options[key] as number);
        });
      }
    }
  }
  if (!problems) throwProblems(found);
  return options as Checked<S>;
}

/** Runs a check, and adds any `TidewellError` to `problems` instead of throwing it. */
export function collect<T>(problems: Problems, read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof TidewellError)) throw error;
    problems.push(error);
    return undefined;
  }
}

export const catchableSignal: Check<NodeJS.Signals> = check(
  "a signal that can be caught, such as 'SIGTERM'",
  (value) =>
    value === 'SIGBREAK' ||
    (Object.hasOwn(constants.signals, String(value)) && value !== 'SIGKILL' && value !== 'SIGSTOP'),
);

export function hasMethods(value: unknown, keys: readonly string[]): boolean {
  const methods = Object(value) as Record<string, unknown>;
  return keys.every((key) => typeof methods[key] === 'function');
}
