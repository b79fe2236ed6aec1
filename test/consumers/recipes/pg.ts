import { Pool } from 'pg';
import { Injectable, OnShutdown, OnStart, ReadinessProbe } from 'tidewell';

@Injectable()
export class Database {
  readonly pool = new Pool({ connectionString: process.env.DATABASE_URL, connectionTimeoutMillis: 2000 });

  constructor() {
    // A connection that breaks emits an error, which would crash the process. Its query fails too, and that is enough.
    const ignore = () => undefined;
    this.pool.on('error', ignore).on('connect', (client) => client.on('error', ignore));
  }

  @OnStart({ retry: { attempts: 5 } })
  @ReadinessProbe
  async ping() {
    await this.pool.query('select 1');
  }

  @OnShutdown async close() {
    await this.pool.end();
  }
}
