import { Inject, Injectable, OnShutdown, OnStart, ReadinessProbe } from 'tidewell';
import { CONFIG, type Config } from './config.js';
import { openPglite, openPostgres, type Driver, type Queries } from './drivers.js';

@Injectable()
export class Database {
  private driver!: Driver;

  constructor(@Inject(CONFIG) private readonly config: Config) {}

  @OnStart({ timeout: '60s', retry: { attempts: 5, delay: '500ms' } })
  async connect(): Promise<void> {
    const { databaseUrl, dataDir } = this.config;
    this.driver = databaseUrl ? openPostgres(databaseUrl) : await openPglite(dataDir);
    await this.ping();
  }

  @ReadinessProbe
  async ping(): Promise<void> {
    await this.driver.query('select 1');
  }

  @OnShutdown({ order: 10, timeout: '5s' })
  async close(): Promise<void> {
    await this.driver.close();
  }

  async query<Row>(sql: string, values?: unknown[]): Promise<Row[]> {
    return (await this.driver.query<Row>(sql, values)).rows;
  }

  transaction<T>(work: (queries: Queries) => Promise<T>): Promise<T> {
    return this.driver.transaction(work);
  }
}
