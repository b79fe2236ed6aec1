import type { HealthCheckError } from '@godaddy/terminus';
import { messageOf } from '../common/errors.js';
import { masked } from '../common/secrets.js';
import type { Ending } from '../lifecycle/index.js';
import type { ProbeEntry } from './report.js';

export interface Verdict {
  readonly entry: ProbeEntry;
  /** Why the probe is down, for the log. */
  readonly error?: unknown;
}

/** Decides which details of a probe's failure appear in the health report. */
export interface Disclosure {
  readonly exposeErrors: boolean;
  /** The error class of terminus, whose `causes` are meant to appear in the reply. */
  readonly TerminusError: typeof HealthCheckError;
}

const UP: Verdict = { entry: Object.freeze({ status: 'up' }) };

/** Turns a probe's return value or error into an up or down entry, with only the details that may be shown. */
export function verdictOf({ outcome, value, error }: Ending, disclosure: Disclosure): Verdict {
  if (outcome !== 'ok') {
    const { exposeErrors, TerminusError } = disclosure;
    const causes: unknown = error instanceof TerminusError ? error.causes : undefined;
    const details = Array.isArray(causes) ? plain({ causes }) : plain(causes);
    return { entry: { ...details, status: 'down', ...(exposeErrors && { message: masked(messageOf(error)) }) }, error };
  }
  if (value === false) return { entry: { status: 'down' } };
  try {
    const status = typeof value === 'object' ? (value as { status?: unknown } | null)?.status : undefined;
    return status === 'up' || status === 'down' ? { entry: { ...plain(value), status } } : UP;
  } catch (thrown) {
    return verdictOf({ outcome: 'failed', error: thrown }, disclosure);
  }
}

/**
 * Returns a JSON copy of a probe's details with secrets masked. Errors are left out, since their properties often
 * contain addresses and queries.
 */
function plain(value: unknown): object {
  if (typeof value !== 'object' || value === null) return {};
  try {
    const json = JSON.stringify(value, function (this: Record<string, unknown>, key, item: unknown) {
      if (this[key] instanceof Error) return undefined;
      return typeof item === 'bigint' ? String(item) : masked(item);
    });
    const copy: unknown = JSON.parse(json);
    return typeof copy === 'object' && copy !== null ? copy : {};
  } catch {
    // Details that cannot be written as JSON must not change the answer.
    return {};
  }
}
