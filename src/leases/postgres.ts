import { messageOf, TidewellError } from '../common/errors.js';
import { badOption, hasMethods } from '../common/options/checks.js';
import type { LeaseStore } from '../extensions/holds/lease-store.js';
import { ttlOf, type LeaseOptions } from './options.js';
import { Terms } from './terms.js';

const CREATE: string =
  'create table if not exists tidewell_leases (name text primary key, holder text not null, ' +
  'fencing_token bigint not null, expires_at timestamptz not null)';

const EXPIRY: string = `clock_timestamp() + $3::float8 * interval '1 millisecond'`;

/**
 * Takes the lease if it is new or has expired. The fencing token is at least the current time in milliseconds, so it
 * increases even if the row was lost. The last condition ensures that no other replica took the lease after `previous`
 * was read.
 */
const ACQUIRE: string = `
  with previous as (select fencing_token, expires_at from tidewell_leases where name = $1)
  insert into tidewell_leases as lease (name, holder, fencing_token, expires_at)
  values ($1, $2, floor(extract(epoch from clock_timestamp()) * 1000), ${EXPIRY})
  on conflict (name) do update
  set holder = excluded.holder, expires_at = excluded.expires_at, fencing_token = greatest(lease.fencing_token + 1, excluded.fencing_token)
  where lease.expires_at <= clock_timestamp() and lease.fencing_token = (select fencing_token from previous)
  returning fencing_token, (select fencing_token from previous) as previous_token,
    (select ceil(extract(epoch from expires_at) * 1000) from previous) as previous_end`;

const EXTEND: string = `
  update tidewell_leases set expires_at = ${EXPIRY}
  where name = $1 and fencing_token = $2 and expires_at > clock_timestamp()
  returning name`;

/**
 * A schedule's last tick is stored as a row of the lease table, so that existing tables need no migration. In such a
 * row, `holder` is the leader's fencing token, and `fencing_token` is the time of the tick.
 */
const READ_TICK: string = 'select holder, fencing_token from tidewell_leases where name = $1';

/** `for share` keeps the lease from passing to another process before this write is committed. */
const WRITE_TICK: string = `
  insert into tidewell_leases (name, holder, fencing_token, expires_at)
  select $3::text, fencing_token::text, $4::bigint, 'epoch' from tidewell_leases
  where name = $1 and fencing_token = $2 and expires_at > clock_timestamp() for share
  on conflict (name) do update set holder = excluded.holder, fencing_token = excluded.fencing_token
  returning name`;

const NO_TABLE: string = '42P01';
/** The error codes that the losing replica gets when two replicas create the table at the same time. */
const ALREADY_THERE: readonly unknown[] = ['23505', '42P07', '42710'];
const NOT_ALLOWED: string = '42501';

/**
 * Stores leases in the table `tidewell_leases`, and creates the table if it is missing. Accepts any object with a
 * pg-style `query` method.
 *
 * @example { provide: LEASES, useFactory: (db: Database) => postgresLeases(db.pool), inject: [Database] }
 */
export function postgresLeases(
  pool: { query(text: string, values: unknown[]): PromiseLike<{ rows: unknown[] } | unknown[]> },
  options?: LeaseOptions,
): LeaseStore {
  if (!hasMethods(pool, ['query']))
    throw badOption('The pool given to postgresLeases()', pool, 'a pg Pool, or another object with a query method');
  const ttl = ttlOf(options, 'postgresLeases()');
  const rowsOf = async (text: string, ...values: unknown[]): Promise<unknown[]> => {
    const result = await pool.query(text, values);
    // TypeORM returns the rows directly, or `[rows, count]` for an update.
    if (!Array.isArray(result)) return result.rows;
    return Array.isArray(result[0]) ? (result[0] as unknown[]) : result;
  };
  const terms = new Terms();
  return {
    ttl,
    async acquire(name, holder) {
      const take = (): Promise<unknown[]> => rowsOf(ACQUIRE, name, holder, ttl);
      const rows = await take().catch(async (error: unknown) => {
        if (codeOf(error) !== NO_TABLE) throw explained(error);
        await rowsOf(CREATE).catch(unlessThere);
        return take();
      });
      const [row] = rows as Record<string, unknown>[];
      if (!row) return undefined;
      const token = Number(row.fencing_token);
      terms.acquired(name, token, row.previous_token, row.previous_end);
      return token;
    },
    renew: async (name, token) => (await rowsOf(EXTEND, name, token, ttl)).length > 0,
    release: async (name, token) => void (await rowsOf(EXTEND, name, token, 0)),
    ticks: {
      termBefore: terms.termBefore,
      async read(name, schedule) {
        const [row] = (await rowsOf(READ_TICK, tickRow(name, schedule))) as Record<string, unknown>[];
        return row && { term: Number(row.holder), time: Number(row.fencing_token) };
      },
      write: async (name, schedule, token, time) =>
        (await rowsOf(WRITE_TICK, name, token, tickRow(name, schedule), time)).length > 0,
    },
  };
}

function tickRow(lease: string, schedule: string): string {
  return `tick:${lease}:${schedule}`;
}

function codeOf(error: unknown): unknown {
  return (Object(error) as { code?: unknown }).code;
}

function unlessThere(error: unknown): void {
  if (!ALREADY_THERE.includes(codeOf(error))) throw explained(error);
}

function explained(error: unknown): unknown {
  if (codeOf(error) !== NOT_ALLOWED) return error;
  const sql = `${CREATE}; grant select, insert, update on tidewell_leases to APP_USER;`;
  const message = `The app's database user may not create or use the table tidewell_leases (${messageOf(error)}). Run this as the database's owner: ${sql}`;
  return new TidewellError('TIDEWELL_LEASE_STORE', message, { cause: error });
}
