import { inspect } from 'node:util';

/** The stable code of a {@link TidewellError}. `docs/errors.md` explains each. */
export type ErrorCode =
  | 'TIDEWELL_WIRING'
  | 'TIDEWELL_MISSING_PROVIDER'
  | 'TIDEWELL_CYCLE'
  | 'TIDEWELL_UNKNOWN_TYPE'
  | 'TIDEWELL_NO_METADATA'
  | 'TIDEWELL_BAD_MODULE'
  | 'TIDEWELL_BAD_PROVIDER'
  | 'TIDEWELL_BAD_HOOK'
  | 'TIDEWELL_BAD_OPTION'
  | 'TIDEWELL_BAD_DURATION'
  | 'TIDEWELL_BAD_OVERRIDE'
  | 'TIDEWELL_ORDER_CONFLICT'
  | 'TIDEWELL_DUPLICATE_NAME'
  | 'TIDEWELL_UNKNOWN_NAME'
  | 'TIDEWELL_NOT_CONSTRUCTED'
  | 'TIDEWELL_NO_SCOPE'
  | 'TIDEWELL_MISSING_VALUE'
  | 'TIDEWELL_WRONG_STATE'
  | 'TIDEWELL_START_FAILED'
  | 'TIDEWELL_START_ABORTED'
  | 'TIDEWELL_STOP_FAILED'
  | 'TIDEWELL_TIMEOUT'
  | 'TIDEWELL_DRAIN_TIMEOUT'
  | 'TIDEWELL_TERMINATED'
  | 'TIDEWELL_INTERRUPTED'
  | 'TIDEWELL_ALREADY_BOOTSTRAPPED'
  | 'TIDEWELL_WORKER_FAILED'
  | 'TIDEWELL_CHILD_FAILED'
  | 'TIDEWELL_LEASE_STORE'
  | 'TIDEWELL_UNSUPPORTED_VERSION'
  | 'TIDEWELL_USAGE';

/** Every error that Tidewell raises. The message begins with the code, and gives the place and the fix. */
export class TidewellError extends Error {
  override readonly name: string = 'TidewellError';
  readonly code: ErrorCode;
  /** The separate errors, when this one reports several together. */
  declare readonly errors?: readonly unknown[];

  /** @internal */
  constructor(code: ErrorCode, message: string, details: { cause?: unknown; errors?: readonly unknown[] } = {}) {
    super(`${code}: ${message}`, details);
    this.code = code;
    if (details.errors) Object.defineProperty(this, 'errors', { value: details.errors });
  }
}

/** Wraps a thrown value, so that a thrown `undefined` can be told from no failure. */
export interface Failure {
  readonly error: unknown;
}

export function hasCode(error: unknown, code: ErrorCode): error is TidewellError {
  return error instanceof TidewellError && error.code === code;
}

/** Returns error options with `cause`, or empty options if `cause` is undefined. */
export function causedBy(cause: unknown): { cause?: unknown } {
  return cause === undefined ? {} : { cause };
}

/** Mistakes that are collected so that they can be reported together. */
export type Problems = TidewellError[];

export function throwProblems(problems: Problems): void {
  if (problems.length === 0) return;
  const distinct = [...new Map(problems.map((problem) => [problem.message, problem])).values()];
  if (distinct.length > 1) {
    const list = distinct.map((problem, index) => `${index + 1}. ${problem.message}`).join('\n\n');
    throw new TidewellError('TIDEWELL_WIRING', `Found ${distinct.length} mistakes.\n\n${list}`, { errors: distinct });
  }
  if (distinct[0]) throw distinct[0];
}

/** Formats any value as one short line for a message. */
export function show(value: unknown): string {
  return inspect(value, { depth: 0, breakLength: Infinity, maxStringLength: 80, maxArrayLength: 5 });
}

/** Returns the message of any thrown value. It never throws. */
export function messageOf(error: unknown): string {
  try {
    if (typeof error === 'string') return error;
    const { message, errors } = Object(error) as { message?: unknown; errors?: unknown };
    if (typeof message === 'string' && message) return message;
    // A refused connection to a host with several addresses is an AggregateError with no message.
    return Array.isArray(errors) ? errors.map(messageOf).join('; ') : show(error);
  } catch {
    return 'an error that cannot be read';
  }
}

/** Whether `error` is only the result of `signal` aborting, rather than a real failure. */
export function isAbort(error: unknown, signal: AbortSignal): boolean {
  if (!signal.aborted) return false;
  const { name, cause } = Object(error) as { name?: unknown; cause?: unknown };
  return error === signal.reason || cause === signal.reason || name === 'AbortError';
}

/** The reason that Tidewell aborts a signal with when nothing has gone wrong. */
export function abortReason(message: string): Error {
  return Object.assign(new Error(message), { name: 'AbortError' });
}
