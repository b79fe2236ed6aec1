import { Pool } from 'pg';
import { Injectable, OnShutdown, OnStart, ReadinessProbe } from 'tidewell';

const options = { connectionString: process.env.DATABASE_URL, connectionTimeoutMillis: 2000 };

@Injectable()
export class Database {
  readonly pool = new Pool(options);
  // On the pool above, the probe would wait behind the work, and fail just when the service is busiest.
  private readonly probes = new Pool({ ...options, max: 1 });

  constructor() {
    // Unheard, a broken connection's error would crash the process. The query that was using it still fails.
    const ignore = () => undefined;
    for (const pool of [this.pool, this.probes])
      pool.on('error', ignore).on('connect', (client) => client.on('error', ignore));
  }

  @OnStart({ retry: { attempts: 5 } })
  @ReadinessProbe
  async ping() {
    await this.probes.query('select 1');
  }

  @OnShutdown async close() {
    await Promise.all([this.pool.end(), this.probes.end()]);
  }
}
