import { drizzle, type NodePgDatabase } from 'drizzle-orm/node-postgres';
import { Injectable } from 'tidewell';
import { Database } from './pg.js';

@Injectable()
export class Queries {
  readonly db: NodePgDatabase;

  constructor({ pool }: Database) {
    this.db = drizzle({ client: pool });
  }
}
