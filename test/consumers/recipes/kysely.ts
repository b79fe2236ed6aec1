import { Kysely, PostgresDialect } from 'kysely';
import { Injectable } from 'tidewell';
import { Database } from './pg.js';

interface Tables {
  notes: { id: number };
}

@Injectable()
export class Queries {
  readonly db: Kysely<Tables>;

  // Database probes and ends the pool, so do not call db.destroy().
  constructor({ pool }: Database) {
    this.db = new Kysely({ dialect: new PostgresDialect({ pool }) });
  }
}
