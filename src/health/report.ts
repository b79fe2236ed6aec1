/** One probe's part of a {@link HealthReport}. */
export interface ProbeEntry {
  readonly status: 'up' | 'down';
  readonly [detail: string]: unknown;
}

/** The overall status in a health report. `ok` and `degraded` are answered with HTTP 200, and the others with 503. */
export type HealthStatus = 'ok' | 'degraded' | 'error' | 'starting' | 'suspended' | 'shutting_down';

/** The body of every health route. */
export interface HealthReport {
  readonly status: HealthStatus;
  /** The probes that are up. */
  readonly info: Readonly<Record<string, ProbeEntry>>;
  /** The probes that are down. */
  readonly error: Readonly<Record<string, ProbeEntry>>;
  /** Every probe, whether up or down. */
  readonly details: Readonly<Record<string, ProbeEntry>>;
}

export interface Finding {
  readonly name: string;
  readonly entry: ProbeEntry;
  readonly critical: boolean;
}

export function isPassing({ status }: HealthReport): boolean {
  return status === 'ok' || status === 'degraded';
}

/** The input of a report: the probes' results, or just a status if the app's state alone decides it. */
export type Assessment = readonly Finding[] | HealthStatus;

export function reportOf(assessment: Assessment): HealthReport {
  return typeof assessment === 'string'
    ? { status: assessment, info: {}, error: {}, details: {} }
    : summarise(assessment);
}

function summarise(findings: readonly Finding[]): HealthReport {
  const info = {};
  const error = {};
  const details = {};
  let status: HealthStatus = 'ok';
  for (const { name, entry, critical } of findings) {
    put(entry.status === 'up' ? info : error, name, entry);
    put(details, name, entry);
    if (entry.status === 'down' && status !== 'error') status = critical ? 'error' : 'degraded';
  }
  return { status, info, error, details };
}

function put(entries: Record<string, ProbeEntry>, name: string, value: ProbeEntry): void {
  if (name === '__proto__') Object.defineProperty(entries, name, { value, enumerable: true });
  else entries[name] = value;
}
