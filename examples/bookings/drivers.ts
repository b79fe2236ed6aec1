import { mkdir } from 'node:fs/promises';
import { Pool } from 'pg';

export interface Queries {
  query<Row>(sql: string, values?: unknown[]): Promise<{ rows: Row[] }>;
}

export interface Driver extends Queries {
  transaction<T>(work: (queries: Queries) => Promise<T>): Promise<T>;
  close(): Promise<void>;
}

export async function openPglite(dataDir: string): Promise<Driver> {
  const { PGlite } = await import('@electric-sql/pglite');
  if (!dataDir.startsWith('memory://')) await mkdir(dataDir, { recursive: true });
  return PGlite.create(dataDir);
}

export function openPostgres(connectionString: string): Driver {
  const pool = new Pool({ connectionString, connectionTimeoutMillis: 2000 });
  // A connection that breaks emits an error, which would crash the process. Its query fails too, and that is enough.
  const ignore = (): void => undefined;
  pool.on('error', ignore).on('connect', (client) => client.on('error', ignore));
  return {
    query: pool.query.bind(pool),
    close: () => pool.end(),
    async transaction(work) {
      const client = await pool.connect();
      try {
        await client.query('begin');
        const result = await work(client);
        await client.query('commit');
        client.release();
        return result;
      } catch (error) {
        // Dropping the connection rolls back, even if the connection is what failed.
        client.release(true);
        throw error;
      }
    },
  };
}
