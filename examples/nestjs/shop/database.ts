import { Global, Injectable, Logger, Module } from '@nestjs/common';
import { ConfigService } from '@nestjs/config';
import { Pool } from 'pg';
import { OnShutdown, OnStart, ReadinessProbe } from 'tidewell';
import { LEASES, postgresLeases } from 'tidewell/leases';

@Injectable()
export class Database {
  readonly pool: Pool;

  constructor(config: ConfigService) {
    this.pool = new Pool({ connectionString: config.getOrThrow<string>('DATABASE_URL') });
    // Without a listener, a restart of the server would crash the process.
    this.pool.on('error', (error) => Logger.warn(error.message, Database.name));
  }

  @OnStart
  async open(): Promise<void> {
    await this.pool.query(`
      select pg_advisory_xact_lock(1);
      create table if not exists ledger (kind text not null, id text not null)`);
  }

  @ReadinessProbe
  async ping(): Promise<void> {
    await this.pool.query('select 1');
  }

  @OnShutdown
  async close(): Promise<void> {
    await this.pool.end();
  }

  /** The table has no key, so work that is done twice shows. */
  async record(kind: string, id: string): Promise<void> {
    await this.pool.query('insert into ledger values ($1, $2)', [kind, id]);
  }
}

const leases = { provide: LEASES, useFactory: ({ pool }: Database) => postgresLeases(pool), inject: [Database] };

@Global()
@Module({ providers: [Database, leases], exports: [Database] })
export class DatabaseModule {}
