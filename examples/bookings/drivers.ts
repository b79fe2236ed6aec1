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
  // Unheard, a broken connection's error would crash the process. The query that was using it still fails.
  const ignore = (): void => undefined;
  pool.on('error', ignore).on('connect', (client) => client.on('error', ignore));
  return {
    query: pool.query.bind(pool),
    close: () => pool.end(),
    async transaction(work) {
      const client = await pool.connect();
      // Work may outlast its transaction, and by then the connection is another request's.
      let isOpen = true;
      const connection: Queries = client;
      const queries: Queries = {
        query: (sql, values) =>
          isOpen ? connection.query(sql, values) : Promise.reject(new Error('The transaction has ended')),
      };
      try {
        await client.query('begin');
        const result = await work(queries).finally(() => (isOpen = false));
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
